/* A zone: a policy's pool and hinted blocks, behind a spinlock. Call these with interrupts off. */
#ifndef MM_ZONES_ZONE_H
#define MM_ZONES_ZONE_H

#include "mm/zones/blocks.h"
#include "mm/zones/pool.h"
#include "sync/spinlock.h"

/* The most stretches of frames that one hold of the lock moves; their array is on the stack. */
#define MM_STRETCHES 8

struct mm_zone {
    /* Constant, or changed in a pause. */
    const struct mm_policy *policy; /* the pool's, away from the cache lines that the lock guards */
    enum mm_policy_id policy_id;
    unsigned id, node; /* id indexes mm_machine.zones, and is what mm_page.zone holds */
    unsigned number;   /* what MM_ZONE takes */
    unsigned rank;     /* its place, from 0, among its node's high zones or among its low ones */
    size_t total_pages;
    size_t whole_blocks; /* the blocks that lie wholly in it */
    uint64_t first_pfn, end_pfn;

    /* Written under the lock. Requests read them without it, away from the lock's cache line. */
    _Alignas(SYNC_CACHE_LINE) struct sync_u64 free_pages; /* those that are not lent */
    struct sync_u64 lent_pages;                           /* the other free ones */
    struct sync_u64 gains;                                /* the times that it got pages back */
    struct sync_u32 orders;                               /* the pool's */

    _Alignas(SYNC_CACHE_LINE) struct sync_lock lock; /* it guards the rest */
    uint64_t requests;
    struct mm_pool pool;
    struct mm_blocks blocks;
};

static inline size_t mm_zone_free_pages(const struct mm_zone *zone)
{
    return sync_load64(&zone->free_pages) + sync_load64(&zone->lent_pages);
}

/* Where in a zone a run may come from. */
struct mm_source {
    uint8_t kind;   /* enum mm_block_kind */
    uint8_t choice; /* enum mm_choice, unless the kind is MM_KIND_POLICY */
};

/* A zone uses only descriptors, so one outside the live allocator needs just its own `banks`. */
void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks, bool textbook);

/* Makes frames that are in no zone its own, and free. Only while no other CPU uses a zone. */
void mm_zone_add(struct mm_zone *zone, struct mm_span span);

/*
 * Takes up to `runs` runs, as stretches of one or more, and returns the number of stretches.
 * `taken` has room for MM_STRETCHES, or for `runs` if that is less.
 */
size_t mm_zone_take(struct mm_zone *zone, struct mm_source source, struct mm_shape shape,
                    size_t runs, struct mm_run *taken);

/* Exactly these frames of the zone. False, with nothing taken, unless all are free. */
bool mm_zone_take_span(struct mm_zone *zone, struct mm_span span);

/* Frames of the zone are free again. The caller holds the lock, so that one hold serves a batch. */
void mm_zone_put(struct mm_zone *zone, struct mm_span span);

/* In a pause: a whole 2 MiB block of the zone, which was taken, is free again and lent. */
void mm_zone_lend(struct mm_zone *zone, struct mm_span block);

#endif
