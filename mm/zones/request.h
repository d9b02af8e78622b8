/* What a caller asks for, as every layer sees it. */
#ifndef MM_ZONES_REQUEST_H
#define MM_ZONES_REQUEST_H

#include "mm/frames/free_map.h"

#include <hartwood/stats.h>

#define MM_ANYWHERE UINT16_MAX

/* The caller's flags. The public calls decode them once, with mm_terms_of. */
struct mm_terms {
    uint16_t zone, node; /* the only ones allowed, by their public numbers, or MM_ANYWHERE */
    uint8_t mobility;    /* the hint, as an enum mm_mobility */
    bool only_tries;     /* MM_TRY */
    bool insists;
    bool takes_reserve;
};

#define MM_NO_TERMS ((struct mm_terms){.zone = MM_ANYWHERE, .node = MM_ANYWHERE})

static inline bool mm_is_confined(struct mm_terms terms)
{
    return terms.zone != MM_ANYWHERE || terms.node != MM_ANYWHERE;
}

struct mm_cache;

struct mm_request {
    struct mm_shape shape;       /* for an object in a slab, that of the shortest slab */
    uint64_t first_pfn, end_pfn; /* all frames lie between these */
    struct mm_terms terms;
    bool claim;        /* from mm_claim_pages */
    bool frugal;       /* memory is short: take no more than is asked for, and cache nothing */
    uint64_t searched; /* see mm/pages/attempt.c */

    struct mm_cache *cache; /* for an object in a slab */
    size_t bytes;           /* for any object */
    const void *site;       /* debug builds: where the public call was made */
};

static inline struct mm_request mm_request_for(size_t pages, struct mm_terms terms,
                                               const void *site)
{
    return (struct mm_request){
        .shape = {.pages = pages, .align = 1}, .end_pfn = UINT64_MAX, .terms = terms, .site = site};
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

/* Its alignment, raised to its length as a buddy's would be, if that is a power of two. */
static inline size_t mm_buddy_align(const struct mm_request *request)
{
    return is_power_of_two(request->shape.pages) && request->end_pfn == UINT64_MAX
               ? max_size(request->shape.align, request->shape.pages)
               : request->shape.align;
}

/* Whether only one place would do: that of a claim, or one that a search or a move has found. */
static inline bool mm_names_frames(const struct mm_request *request)
{
    return request->end_pfn - request->first_pfn == request->shape.pages;
}

/* Whether the run is short enough to lie in a hinted block. */
static inline bool mm_fits_in_block(struct mm_shape shape)
{
    return shape.pages < MM_BLOCK_PAGES && shape.align <= MM_BLOCK_PAGES;
}

/* The mobility under which a run is cached. */
static inline unsigned mm_mobility_for(struct mm_shape shape, unsigned hint)
{
    return mm_fits_in_block(shape) ? hint : MM_MOBILITY_UNMOVABLE;
}

/* Whether the mover may be offered the run. */
static inline bool mm_asks_movable(const struct mm_request *request)
{
    return request->terms.mobility == MM_MOBILITY_MOVABLE;
}

static inline bool mm_may_use_lent(const struct mm_request *request)
{
    return request->claim || mm_asks_movable(request);
}

#endif
