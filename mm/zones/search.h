/* What a request needs, and the search for it where no policy can place it. */
#ifndef MM_ZONES_SEARCH_H
#define MM_ZONES_SEARCH_H

#include "mm/zones/nodes.h"

#define MM_HINT_FLAGS (MM_MOVABLE | MM_RECLAIMABLE)

/* How hard an attempt tries. */
enum mm_effort {
    MM_EFFORT_QUICK,  /* the caches and the policies; the caller can do with less */
    MM_EFFORT_NORMAL, /* also the search */
    MM_EFFORT_SHORT,  /* memory is short: take no more than is asked for, and cache nothing */
    MM_EFFORT_LAST,   /* likewise, and any run will do, though it lacks buddy's own alignment */
};

struct mm_need {
    size_t pages;
    size_t align, phase;         /* the first frame is `phase` past a multiple of `align` */
    uint64_t first_pfn, end_pfn; /* all frames lie between these */
    unsigned flags;
    enum mm_effort effort;
    bool spare_low; /* the caller will ask again for what mm_take_pages does not find gently */
};

static inline struct mm_need mm_need_of(size_t pages, unsigned flags)
{
    return (struct mm_need){.pages = pages,
                            .align = 1,
                            .end_pfn = UINT64_MAX,
                            .flags = flags,
                            .effort = MM_EFFORT_NORMAL};
}

SYNC_INLINE unsigned mm_hint_of(unsigned flags)
{
    return (flags & MM_HINT_FLAGS) / MM_MOVABLE;
}

_Static_assert(MM_RECLAIMABLE / MM_MOVABLE == MM_MOBILITY_RECLAIMABLE, "flags are mobilities");

/* Whether any run that the zone's policy may choose would do. */
static inline bool mm_policy_can_serve(const struct mm_need *need, const struct mm_zone *zone)
{
    return need->phase == 0 && need->first_pfn <= zone->first_pfn && zone->end_pfn <= need->end_pfn;
}

/* False if the request would fail on an empty machine too. Call these inside the gate. */
bool mm_need_is_possible(const struct mm_need *need);

/*
 * Takes the lowest run that starts in the tier, whatever buddies, mobilities and zones of the node
 * it crosses. NULL if there is none.
 */
struct mm_page *mm_search_tier(const struct mm_zone *tier, const struct mm_need *need);

#endif
