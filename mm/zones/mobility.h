/*
 * Grouping by mobility. One page that never goes away spoils 2 MiB, so each aligned 2 MiB block
 * serves one mobility, and a zone has a pool for each. The unmovable pool also holds the blocks
 * that are wholly free or shared with another zone. A caller who gives no hint therefore meets one
 * pool and the plain policy. The other two adopt blocks from it, and return those that empty.
 *
 * All of this runs under the zone's lock.
 */
#ifndef MM_ZONES_MOBILITY_H
#define MM_ZONES_MOBILITY_H

#include "mm/frames/cpu.h"
#include "mm/zones/pool.h"

struct mm_pools {
    struct mm_pool of[MM_HINTS];
    size_t huge_blocks[MM_HINTS]; /* those that lie wholly in the zone, by their pool */
};

/* How far a request may go for its pages. A request tries each in every zone before the next. */
enum mm_reach {
    MM_REACH_OWN,     /* its own pool */
    MM_REACH_FREE,    /* a wholly free block */
    MM_REACH_FOREIGN, /* another mobility's blocks */
};

/* What is asked of a zone. */
struct mm_ask {
    size_t pages, align;
    unsigned mobility; /* unmovable, unless the run fits in one 2 MiB block */
    enum mm_reach reach;
};

/* Up to `copies` runs in a row, as mm_policy.take. The three keep the free map up to date. */
struct mm_run mm_pools_take(struct mm_pools *pools, const struct mm_ask *ask, size_t copies);
void mm_pools_give(struct mm_pools *pools, struct mm_span span);

/* Takes exactly these frames, which are free. */
void mm_pools_carve(struct mm_pools *pools, struct mm_span span);

#endif
