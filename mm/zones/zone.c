#include "mm/zones/zone.h"

#include "mm/frames/free_map.h"

#define ALL_ORDERS (((uint64_t)1 << MM_ORDERS) - 1)

void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks, bool textbook)
{
    __builtin_memset(zone, 0, sizeof(*zone));
    zone->policy_id = policy;
    zone->id = id;
    zone->self_aligned = mm_policy_of(policy)->self_aligned;
    zone->lock = (struct sync_lock)SYNC_LOCK_INIT("zone", SYNC_RANK_ZONE);
    for (uint8_t mobility = 0; mobility < MM_POOLS; mobility++) {
        struct mm_pool *const pool = &zone->pools.of[mobility];
        pool->policy = mm_policy_of(policy);
        pool->banks = banks;
        pool->zone = id;
        pool->mobility = mobility;
        pool->textbook = textbook;
    }
}

/* `change` is what the zone gained in pages, and wraps for a loss. */
static void publish_and_unlock(struct mm_zone *zone, size_t change)
{
    uint64_t orders = 0;
    for (unsigned mobility = 0; mobility < MM_POOLS; mobility++)
        orders |= (uint64_t)zone->pools.of[mobility].orders
                  << mm_public_mobility(mobility) * MM_ORDERS;
    sync_store64(&zone->orders, orders);
    sync_store64(&zone->free_pages, sync_load64(&zone->free_pages) + change);
    sync_unlock(&zone->lock);
}

static uint64_t of_all_mobilities(uint64_t orders)
{
    return (orders | orders >> MM_ORDERS | orders >> 2 * MM_ORDERS) & ALL_ORDERS;
}

uint64_t mm_zone_orders(const struct mm_zone *zone)
{
    return of_all_mobilities(sync_load64(&zone->orders));
}

/* Lets a request pass a zone without its lock. During a pause it never says no in error. */
static bool may_have(const struct mm_zone *zone, const struct mm_ask *ask)
{
    const uint64_t orders = sync_load64(&zone->orders);
    uint64_t offered = orders >> ask->mobility * MM_ORDERS;
    if (ask->reach == MM_REACH_FREE)
        offered |= orders & ~(uint64_t)(MM_HUGE_PAGES - 1);
    if (ask->reach == MM_REACH_FOREIGN)
        offered = of_all_mobilities(orders);
    /* Whether its highest bit is at least as high as that of the length. */
    const size_t pages = min_size(ask->pages, (size_t)1 << (MM_ORDERS - 1));
    offered &= ALL_ORDERS;
    return offered >= pages || (offered ^ pages) < offered;
}

SYNC_FLATTEN struct mm_page *mm_zone_take(struct mm_zone *zone, const struct mm_ask *ask)
{
    if (!may_have(zone, ask))
        return NULL;
    sync_lock(&zone->lock);
    zone->requests++;
    const struct mm_run run = mm_pools_take(&zone->pools, ask, 1);
    publish_and_unlock(zone, -run.pages);
    return run.first;
}

SYNC_FLATTEN void mm_zone_give(struct mm_zone *zone, struct mm_span span)
{
    sync_lock(&zone->lock);
    mm_pools_give(&zone->pools, span);
    publish_and_unlock(zone, span.end - span.pfn);
}

bool mm_zone_take_span(struct mm_zone *zone, struct mm_span span)
{
    sync_lock(&zone->lock);
    zone->requests++;
    const bool is_free = mm_next_frame(span, false) == span.end;
    if (is_free)
        mm_pools_carve(&zone->pools, span);
    publish_and_unlock(zone, is_free ? span.pfn - span.end : 0);
    return is_free;
}

void mm_zone_end_filling(struct mm_zone *zone, struct mm_page **filling)
{
    sync_lock(&zone->lock);
    mm_pools_end_filling(&zone->pools, filling);
    publish_and_unlock(zone, 0);
}

static bool fills_huge_block(const struct mm_zone *zone, const struct mm_bank *bank, uint64_t pfn)
{
    for (const uint64_t end = mm_huge_end(pfn); pfn < end; pfn++) {
        if (!mm_bank_has_pfn(bank, pfn) || mm_bank_page(bank, pfn)->zone != zone->id ||
            mm_use_is_outside_zones(mm_page_use(mm_bank_page(bank, pfn))))
            return false;
    }
    return true;
}

void mm_zone_add(struct mm_zone *zone, struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn++)
        *mm_bank_page(span.bank, pfn) = (struct mm_page){.zone = (uint8_t)zone->id};
    for (uint64_t pfn = align_down(span.pfn, MM_HUGE_PAGES); pfn < span.end; pfn += MM_HUGE_PAGES) {
        if ((pfn >= span.pfn && mm_huge_end(pfn) <= span.end) ||
            fills_huge_block(zone, span.bank, pfn)) {
            mm_huge_of(span.bank, pfn)->zone = zone->id;
            zone->pools.huge_blocks[MM_MOBILITY_UNMOVABLE]++;
        }
    }
    zone->first_pfn = zone->total_pages == 0 ? span.pfn : min_size(zone->first_pfn, span.pfn);
    zone->end_pfn = max_size(zone->end_pfn, span.end);
    zone->total_pages += span.end - span.pfn;
    mm_zone_give(zone, span);
}

/*
 * Small runs come from wherever the policy puts one, which uses up its fragments and keeps huge
 * blocks whole. Huge runs come in one piece if they can, or else CPUs shuffle them among each other
 * until each costs a cache miss under the lock.
 */
static struct mm_run take_for_batch(struct mm_zone *zone, const struct mm_ask *ask, size_t copies)
{
    if (ask->pages >= MM_HUGE_PAGES) {
        const struct mm_ask all = {ask->pages * copies, zone->self_aligned ? ask->pages : 1,
                                   ask->mobility, MM_REACH_OWN, NULL};
        const struct mm_run whole = mm_pools_take(&zone->pools, &all, 1);
        if (whole.pages != 0)
            return whole;
    }
    return mm_pools_take(&zone->pools, ask, copies);
}

size_t mm_zone_take_batch(struct mm_zone *zone, struct mm_ask ask, struct mm_page **runs,
                          size_t count)
{
    if (!may_have(zone, &ask))
        return 0;
    size_t missing = count;
    sync_lock(&zone->lock);
    zone->requests++;
    while (missing != 0) {
        const struct mm_run run = take_for_batch(zone, &ask, missing);
        if (run.pages == 0)
            break;
        for (size_t offset = 0; offset < run.pages; offset += ask.pages)
            runs[--missing] = run.first + offset;
        /* A full batch is worth another 2 MiB block only if it uses all of it. */
        if (ask.reach == MM_REACH_FOREIGN || missing * ask.pages < MM_HUGE_PAGES)
            ask.reach = MM_REACH_OWN;
    }
    publish_and_unlock(zone, -(count - missing) * ask.pages);

    for (size_t i = missing; missing != 0 && i < count; i++)
        runs[i - missing] = runs[i];
    return count - missing;
}

void mm_zone_give_batch(struct mm_zone *zone, size_t n, struct mm_page *const *runs, size_t count)
{
    sync_lock(&zone->lock);
    for (size_t i = 0; i < count;) {
        /* Neighbours tend to be freed together, and one long run costs the policy no more. */
        const size_t start = i++;
        while (i < count && runs[i] == runs[i - 1] + n)
            i++;
        struct mm_run run = {runs[start], (i - start) * n};
        for (; i < count && runs[i] + n == run.first; run.pages += n)
            run.first = runs[i++];
        mm_pools_give(&zone->pools, mm_pool_span(zone->pools.of, run));
    }
    publish_and_unlock(zone, count * n);
}
