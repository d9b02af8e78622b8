/*
 * Grouping by mobility. One page that never goes away spoils 2 MiB, so each aligned 2 MiB block
 * serves one mobility, and a zone has a pool for each. The unmovable pool also holds the blocks
 * that are wholly free or shared with another zone. A caller who gives no hint therefore meets one
 * pool and the plain policy. The other two adopt blocks from it, and return those that empty.
 *
 * Pages that are born together tend to die together. So a CPU takes its single movable pages from
 * one block at a time, whose free frames wait meanwhile in a fourth pool, out of the other CPUs'
 * way.
 *
 * All of this runs under the zone's lock.
 */
#ifndef MM_ZONES_MOBILITY_H
#define MM_ZONES_MOBILITY_H

#include "mm/frames/cpu.h"
#include "mm/zones/pool.h"

#define MM_FILLING MM_HINTS /* that pool, and the mobility of its blocks */
#define MM_POOLS   (MM_HINTS + 1)

struct mm_pools {
    struct mm_pool of[MM_POOLS];
    size_t huge_blocks[MM_POOLS]; /* those that lie wholly in the zone, by their pool */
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
    struct mm_page **filling; /* optional: the first page of the block being filled, or NULL */
};

/* Up to `copies` runs in a row, as mm_policy.take. These keep the free map up to date. */
struct mm_run mm_pools_take(struct mm_pools *pools, const struct mm_ask *ask, size_t copies);
void mm_pools_give(struct mm_pools *pools, struct mm_span span);

/* Offers the rest of that block to all again, and clears *filling. */
void mm_pools_end_filling(struct mm_pools *pools, struct mm_page **filling);

/* As callers know it. */
static inline unsigned mm_public_mobility(unsigned mobility)
{
    return mobility == MM_FILLING ? MM_MOBILITY_MOVABLE : mobility;
}

/* Takes exactly these frames, which are free. */
void mm_pools_carve(struct mm_pools *pools, struct mm_span span);

#endif
