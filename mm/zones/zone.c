#include "mm/zones/zone.h"

void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks)
{
    *zone = (struct mm_zone){
        .policy_id = policy,
        .self_aligned = mm_policy_of(policy)->self_aligned,
        .lock = SYNC_LOCK_INIT("zone", SYNC_RANK_ZONE),
        .pool = {.policy = mm_policy_of(policy), .banks = banks, .zone = id, .lists = {NULL}},
    };
}

void mm_zone_add(struct mm_zone *zone, struct mm_run run)
{
    for (size_t i = 0; i < run.pages; i++)
        run.first[i] = (struct mm_page){.zone = zone->pool.zone};

    const uint64_t pfn = mm_bank_pfn(mm_bank_of_page(zone->pool.banks, run.first), run.first);
    zone->first_pfn = zone->total_pages == 0 ? pfn : min_size(zone->first_pfn, pfn);
    zone->end_pfn = max_size(zone->end_pfn, pfn + run.pages);
    zone->total_pages += run.pages;
    mm_zone_give(zone, run);
}

/* Lets a request pass an exhausted zone without its lock. During a pause the hint is exact. */
static bool may_have(const struct mm_zone *zone, size_t n)
{
    return sync_load64(&zone->free_pages) >= n;
}

static struct mm_run take_locked(struct mm_zone *zone, size_t n, size_t align, size_t copies)
{
    const struct mm_run run = zone->pool.policy->take(&zone->pool, n, align, copies);
    sync_store64(&zone->free_pages, sync_load64(&zone->free_pages) - run.pages);
    return run;
}

static void give_locked(struct mm_zone *zone, struct mm_run run)
{
    zone->pool.policy->give(&zone->pool, run);
    sync_store64(&zone->free_pages, sync_load64(&zone->free_pages) + run.pages);
}

struct mm_page *mm_zone_take(struct mm_zone *zone, size_t n, size_t align)
{
    if (!may_have(zone, n))
        return NULL;
    sync_lock(&zone->lock);
    struct mm_page *const first = take_locked(zone, n, align, 1).first;
    sync_unlock(&zone->lock);
    return first;
}

void mm_zone_give(struct mm_zone *zone, struct mm_run run)
{
    sync_lock(&zone->lock);
    give_locked(zone, run);
    sync_unlock(&zone->lock);
}

/*
 * Small runs come from wherever the policy puts one, which uses up its fragments and keeps huge
 * blocks whole. Huge runs come in one piece if they can, or else CPUs shuffle them among each other
 * until each costs a cache miss under the lock.
 */
static struct mm_run take_for_batch(struct mm_zone *zone, size_t n, size_t copies)
{
    const struct mm_run whole =
        n >= MM_HUGE_PAGES ? take_locked(zone, n * copies, 1, 1) : (struct mm_run){0};
    return whole.pages != 0 ? whole : take_locked(zone, n, 1, copies);
}

size_t mm_zone_take_batch(struct mm_zone *zone, size_t n, void **runs, size_t count)
{
    if (!may_have(zone, n))
        return 0;
    size_t missing = count;
    sync_lock(&zone->lock);
    while (missing != 0) {
        const struct mm_run run = take_for_batch(zone, n, missing);
        if (run.pages == 0)
            break;
        for (size_t offset = 0; offset < run.pages; offset += n)
            runs[--missing] = run.first + offset;
    }
    sync_unlock(&zone->lock);

    for (size_t i = missing; missing != 0 && i < count; i++)
        runs[i - missing] = runs[i];
    return count - missing;
}

void mm_zone_give_batch(struct mm_zone *zone, size_t n, void *const *runs, size_t count)
{
    sync_lock(&zone->lock);
    for (size_t i = 0; i < count;) {
        /* Neighbours tend to be freed together, and one long run costs the policy no more. */
        struct mm_run run = {runs[i++], n};
        for (; i < count; i++, run.pages += n) {
            struct mm_page *const next = runs[i];
            if (next + n == run.first)
                run.first = next;
            else if (next != run.first + run.pages)
                break;
        }
        give_locked(zone, run);
    }
    sync_unlock(&zone->lock);
}
