/* <hartwood/stats.h>, and the count of free pages. */
#include "mm/frames/free_map.h"
#include "mm/objects/geometry.h"
#include "mm/objects/registry.h"

size_t mm_nr_free_pages(void)
{
    const struct mm_section pause = mm_pause(NULL);
    const size_t pages = mm_estimate_free_pages();
    mm_resume(pause);
    return pages;
}

static struct mm_lock_stats lock_stats(const struct sync_lock *lock)
{
    return (struct mm_lock_stats){.acquired = lock->acquired, .contended = lock->contended};
}

void mm_get_stats(struct mm_stats *stats)
{
    const struct mm_section pause = mm_pause(NULL);
    *stats = (struct mm_stats){
        .total_pages = mm_machine.total_pages,
        .free_pages = mm_estimate_free_pages(),
        .metadata_bytes = mm_machine.metadata_bytes,
        .zones = mm_zone_count() / 2,
        .cpus = sync_cpu_count(),
        .pause_lock = lock_stats(sync_pause_lock()),
    };
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct mm_cpu *const cpu = mm_cpu_of(id);
        stats->cached_pages += mm_count_cached_pages(cpu);
        stats->slab_pages += cpu->slab_pages;
        stats->reclaims += cpu->reclaims;
        stats->moved_pages += cpu->moved_pages;
        stats->refused_moves += cpu->refused_moves;
        stats->shrinks += cpu->shrinks;
        stats->reserve_uses += cpu->reserve_uses;
        stats->failures += cpu->failures;
    }
    mm_resume(pause);
}

static void add_free_blocks(struct mm_zone_stats *stats, const struct mm_zone *zone)
{
    for (unsigned order = 0; order < MM_ORDERS; order++)
        stats->blocks[order] += zone->pool.chunks[order];
    stats->largest_block = max_size(stats->largest_block, zone->policy->largest(&zone->pool));
    for (size_t length = 1; length < SYNC_COUNT_OF(zone->blocks.stretches); length++) {
        if (zone->blocks.stretches[length] != 0) {
            stats->blocks[mm_order_of(length)] += zone->blocks.stretches[length];
            stats->largest_block = max_size(stats->largest_block, length);
        }
    }
    stats->huge_blocks[MM_MOBILITY_NONE] += zone->pool.whole_blocks;
    stats->huge_blocks[MM_MOBILITY_UNMOVABLE] += zone->whole_blocks - zone->pool.whole_blocks;
    for (unsigned kind = 0; kind < MM_BLOCK_KINDS; kind++) {
        const struct mm_block_set *const set = &zone->blocks.of[kind];
        stats->huge_blocks[MM_MOBILITY_UNMOVABLE] -= set->count;
        stats->huge_blocks[mm_kind_mobility(kind)] += set->count - set->empty;
        stats->huge_blocks[MM_MOBILITY_NONE] += set->empty;
    }
}

struct zone_tally {
    unsigned number;
    size_t *pages;
};

static void count_if_in_zone(struct mm_run run, void *arg)
{
    const struct zone_tally *const tally = arg;
    *tally->pages += (mm_zone_of(run.first)->number == tally->number) * run.pages;
}

/* Adds the high or the low part of what callers know as one zone. */
static void add_zone(struct mm_zone_stats *stats, const struct mm_zone *zone)
{
    stats->policy = zone->policy_id;
    stats->node = zone->node;
    if (zone->total_pages == 0)
        return;
    stats->first_pfn =
        stats->total_pages == 0 ? zone->first_pfn : min_size(stats->first_pfn, zone->first_pfn);
    stats->end_pfn = max_size(stats->end_pfn, zone->end_pfn);
    stats->total_pages += zone->total_pages;
    stats->free_pages += mm_zone_free_pages(zone);
    stats->lock.acquired += zone->lock.acquired;
    stats->lock.contended += zone->lock.contended;
    stats->requests += zone->requests;
    add_free_blocks(stats, zone);
}

SYNC_FLATTEN bool mm_get_zone_stats(unsigned zone, struct mm_zone_stats *stats)
{
    if (zone >= mm_zone_count() / 2)
        return false;
    *stats = (struct mm_zone_stats){0};
    const struct mm_section pause = mm_pause(NULL);
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        if (mm_machine.zones[id]->number == zone)
            add_zone(stats, mm_machine.zones[id]);
    }
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_visit_cached_runs(mm_cpu_of(id), count_if_in_zone,
                             &(struct zone_tally){zone, &stats->cached_pages});
    mm_resume(pause);

    const size_t in_huge_blocks = stats->huge_blocks[MM_MOBILITY_NONE] * MM_BLOCK_PAGES;
    if (stats->free_pages != 0)
        stats->fragmentation =
            (unsigned)((stats->free_pages - in_huge_blocks) * 1000 / stats->free_pages);
    return true;
}

unsigned mm_frame_zone(uint64_t pfn)
{
    const struct mm_page *const page = mm_pfn_to_page(pfn);
    const struct mm_section section = mm_enter(NULL);
    const bool in_zone = page != NULL && !mm_use_is_outside_zones(mm_page_use(page));
    const unsigned number = in_zone ? mm_zone_of(page)->number : MM_NO_ZONE;
    mm_leave(section);
    return number;
}

enum mm_mobility mm_block_mobility(uint64_t pfn)
{
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, pfn);
    if (bank == NULL || mm_block_free_pages(mm_block_at(bank, pfn)) == MM_BLOCK_PAGES)
        return MM_MOBILITY_NONE;
    return (enum mm_mobility)mm_kind_mobility(mm_kind_at(bank, pfn));
}

static struct mm_traffic traffic(const struct mm_counters *counters)
{
    return (struct mm_traffic){
        .allocations = counters->hits + counters->misses,
        .hits = counters->hits,
        .refills = counters->refills,
        .flushes = counters->flushes,
    };
}

bool mm_get_cpu_stats(unsigned cpu, struct mm_cpu_stats *stats)
{
    if (cpu >= sync_cpu_count())
        return false;
    const struct mm_cpu *const source = mm_cpu_of(cpu);

    const struct mm_section pause = mm_pause(NULL);
    *stats = (struct mm_cpu_stats){
        .node = source->node,
        .pages = traffic(&source->pages),
        .objects = traffic(&source->objects),
        .remote_frees = source->remote_frees,
        .locks_taken = sync_load64(&source->sync.locks_taken),
        .locks_contended = sync_load64(&source->sync.locks_contended),
    };
    stats->pages.cached = mm_count_cached_pages(source);
    stats->objects.cached = mm_quarantine_count(source->freed_objects);
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next) {
        for (unsigned kind = 0; kind < MM_SLAB_KINDS; kind++)
            stats->objects.cached +=
                mm_stock_items(mm_cache_stock(cache, MM_SLAB_KINDS * cpu + kind));
    }
    mm_resume(pause);
    return true;
}

bool mm_get_cache_stats(unsigned index, struct mm_cache_stats *stats)
{
    /* Where the last call ended, so that a loop over all caches is linear. The pause guards it. */
    static struct {
        const struct mm_cache *cache;
        unsigned index;
        uint64_t generation;
    } last;
    const struct mm_section pause = mm_pause(NULL);
    if (last.cache == NULL || last.index > index || last.generation != mm_cache_generation) {
        last.cache = mm_caches;
        last.index = 0;
        last.generation = mm_cache_generation;
    }
    for (; last.cache != NULL && last.index != index; last.index++)
        last.cache = last.cache->next;
    const bool found = last.cache != NULL;
    if (found)
        mm_cache_measure(last.cache, stats);
    mm_resume(pause);
    return found;
}

struct state_map {
    uint64_t first_pfn, end_pfn;
    uint8_t *states;
};

static void mark_cached(struct mm_run run, void *arg)
{
    const struct state_map *const map = arg;
    const uint64_t pfn = mm_page_to_pfn(run.first);
    const uint64_t start = max_size(pfn, map->first_pfn);
    const uint64_t end = min_size(pfn + run.pages, map->end_pfn);
    if (start < end)
        __builtin_memset(map->states + (start - map->first_pfn), MM_PAGE_CACHED, end - start);
}

/* As far as the bank tells: a cached page looks like one inside an allocated run. */
static enum mm_page_state described_state(uint64_t pfn)
{
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, pfn);
    if (bank == NULL)
        return MM_PAGE_HOLE;
    if (mm_frame_is_free(bank, pfn))
        return MM_PAGE_FREE;
    const unsigned use = mm_page_use(mm_bank_page(bank, pfn));
    if (mm_use_is_outside_zones(use))
        return MM_PAGE_RESERVED;
    return use >= MM_USE_INTERNAL ? MM_PAGE_SLAB : MM_PAGE_ALLOCATED;
}

void mm_get_page_states(uint64_t first_pfn, size_t n, uint8_t *states)
{
    struct state_map map = {.first_pfn = first_pfn, .end_pfn = first_pfn + n, .states = states};
    const struct mm_section pause = mm_pause(NULL);
    for (size_t i = 0; i < n; i++)
        states[i] = (uint8_t)described_state(first_pfn + i);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_visit_cached_runs(mm_cpu_of(id), mark_cached, &map);
    mm_resume(pause);
}
