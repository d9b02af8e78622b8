/* A zone: a policy's pool of free pages behind a spinlock. Call these with interrupts off. */
#ifndef MM_ZONES_ZONE_H
#define MM_ZONES_ZONE_H

#include "mm/zones/policy.h"
#include "sync/spinlock.h"

struct mm_zone {
    /* Constant once the zone is in use. */
    enum mm_policy_id policy_id;
    unsigned node;
    bool self_aligned; /* the policy's, copied away from the cache lines that the lock guards */
    size_t total_pages;
    uint64_t first_pfn, end_pfn;

    _Alignas(CACHE_LINE) struct sync_lock lock;
    struct sync_u64 free_pages; /* written under the lock; read without it as a hint */
    struct mm_pool pool;        /* guarded by the lock */
};

/* A private zone needs only its own `banks` of zeroed descriptors; no page is ever touched. */
void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks);

/* Makes a run within one bank the zone's own, and free. Only before other CPUs use the zone. */
void mm_zone_add(struct mm_zone *zone, struct mm_run run);

/* NULL if the policy has no such run. */
struct mm_page *mm_zone_take(struct mm_zone *zone, size_t n, size_t align);
void mm_zone_give(struct mm_zone *zone, struct mm_run run);

/*
 * Move up to `count` runs of n pages under one hold of the lock; `runs` holds their first
 * descriptors. Taking returns how many it found, with the policy's first choice last.
 */
size_t mm_zone_take_batch(struct mm_zone *zone, size_t n, void **runs, size_t count);
void mm_zone_give_batch(struct mm_zone *zone, size_t n, void *const *runs, size_t count);

#endif
