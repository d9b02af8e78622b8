/* A zone: pools of free pages behind a spinlock. Call these with interrupts off. */
#ifndef MM_ZONES_ZONE_H
#define MM_ZONES_ZONE_H

#include "mm/zones/mobility.h"
#include "mm/zones/policy.h"

struct mm_zone {
    /* Constant, or changed in a pause by added memory. */
    enum mm_policy_id policy_id;
    unsigned id, node;
    unsigned number, rank; /* as callers count zones: in all, and on its node */
    bool low;              /* it holds memory below 4 GiB */
    bool sliver;           /* the 4 GiB line left it so little that it has poor caches */
    bool self_aligned;     /* the policy's, copied away from the cache lines that the lock guards */
    size_t total_pages;
    uint64_t first_pfn, end_pfn;
    struct sync_u64 pcp; /* the CPUs' caches of it; see mm/pages/pcp.h */
    size_t pcp_planned;  /* the zone's pages that those were made for */

    /* Written under the lock. Failing requests read them as hints, away from the lock's line. */
    _Alignas(SYNC_CACHE_LINE) struct sync_u64 free_pages;
    struct sync_u64 orders; /* each mobility's mm_pool.orders, side by side */

    _Alignas(SYNC_CACHE_LINE) struct sync_lock lock;
    uint64_t requests;     /* guarded by the lock */
    struct mm_pools pools; /* likewise */
};

/* A private zone needs only its own `banks`; no page is ever touched. */
void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks, bool textbook);

/* Makes frames that are in no zone its own, and free. Only while no other CPU uses a zone. */
void mm_zone_add(struct mm_zone *zone, struct mm_span span);

/* A hint: mm_pool.orders of all its pools together. */
uint64_t mm_zone_orders(const struct mm_zone *zone);

/* NULL if the policy has no such run. */
struct mm_page *mm_zone_take(struct mm_zone *zone, const struct mm_ask *ask);
void mm_zone_give(struct mm_zone *zone, struct mm_span span);

void mm_zone_end_filling(struct mm_zone *zone, struct mm_page **filling);

/* Exactly these frames of the zone. False, with nothing taken, unless all are free. */
bool mm_zone_take_span(struct mm_zone *zone, struct mm_span span);

/*
 * Move up to `count` runs of one length under one hold of the lock; `runs` holds their first
 * descriptors. Taking returns how many it found, with the policy's first choice last.
 */
size_t mm_zone_take_batch(struct mm_zone *zone, struct mm_ask ask, struct mm_page **runs,
                          size_t count);
void mm_zone_give_batch(struct mm_zone *zone, size_t n, struct mm_page *const *runs, size_t count);

#endif
