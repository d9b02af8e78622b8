/* What a caller asks for, as every layer sees it. */
#ifndef MM_ZONES_REQUEST_H
#define MM_ZONES_REQUEST_H

#include "mm/frames/free_map.h"

#include <hartwood/stats.h>

#define MM_HINT_FLAGS      (MM_MOVABLE | MM_RECLAIMABLE)
#define MM_ZONE_FLAGS      MM_ZONE(SIZE_MAX)
#define MM_NODE_FLAGS      MM_NODE(SIZE_MAX)
#define MM_PLACEMENT_FLAGS (MM_ZONE_FLAGS | MM_NODE_FLAGS)

struct mm_cache;

struct mm_request {
    struct mm_fit fit;           /* for an object in a slab, that of the shortest slab */
    uint64_t first_pfn, end_pfn; /* all frames lie between these */
    unsigned flags;
    bool claim;        /* from mm_claim_pages */
    bool frugal;       /* memory is short: take no more than is asked for, and cache nothing */
    uint64_t searched; /* see mm/pages/attempt.c */

    struct mm_cache *cache; /* for an object in a slab */
    size_t bytes;           /* for any object */
    const void *site;
};

static inline struct mm_request mm_request_for(size_t pages, unsigned flags, const void *site)
{
    return (struct mm_request){
        .fit = {.pages = pages, .align = 1}, .end_pfn = UINT64_MAX, .flags = flags, .site = site};
}

/* The same request, for exactly these frames. */
static inline struct mm_request mm_request_at(const struct mm_request *request, struct mm_span span)
{
    struct mm_request narrowed = *request;
    narrowed.frugal = true;
    narrowed.first_pfn = span.pfn;
    narrowed.end_pfn = span.end;
    return narrowed;
}

/* The same request, aligned to its length as a buddy would be, if that is a power of two. */
static inline struct mm_request mm_request_as_buddy(const struct mm_request *request)
{
    struct mm_request aligned = *request;
    if (is_power_of_two(request->fit.pages) && request->end_pfn == UINT64_MAX)
        aligned.fit.align = max_size(request->fit.align, request->fit.pages);
    return aligned;
}

static inline bool mm_names_frames(const struct mm_request *request)
{
    return request->end_pfn - request->first_pfn == request->fit.pages;
}

SYNC_INLINE unsigned mm_hint_of(unsigned flags)
{
    return (flags & MM_HINT_FLAGS) / MM_MOVABLE;
}

_Static_assert(MM_RECLAIMABLE / MM_MOVABLE == MM_MOBILITY_RECLAIMABLE, "flags are mobilities");

/* Whether the mover may be offered the run. */
static inline bool mm_asks_movable(const struct mm_request *request)
{
    return (request->flags & MM_MOVABLE) && request->fit.pages <= MM_HUGE_PAGES;
}

static inline bool mm_may_use_lent(const struct mm_request *request)
{
    return request->claim || mm_asks_movable(request);
}

#endif
