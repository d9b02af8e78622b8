/* <hartwood/stats.h>, and the count of free pages. */
#include "mm/objects/registry.h"

static size_t cached_in_zone(unsigned zone)
{
    size_t pages = 0;
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        pages += mm_count_cached_pages(mm_cpu_of(id), zone);
    return pages;
}

static void count_free_pages(struct mm_stats *stats)
{
    for (unsigned zone = 0; zone < mm_state.zone_count; zone++) {
        const size_t cached = cached_in_zone(zone);
        stats->cached_pages += cached;
        stats->free_pages += cached + sync_load64(&mm_state.zones[zone].free_pages);
    }
}

size_t mm_nr_free_pages(void)
{
    struct mm_stats stats = {0};
    const struct mm_section pause = mm_pause(NULL);
    count_free_pages(&stats);
    mm_resume(pause);
    return stats.free_pages;
}

static struct mm_lock_stats lock_stats(const struct sync_lock *lock)
{
    return (struct mm_lock_stats){.acquired = lock->acquired, .contended = lock->contended};
}

static struct mm_run block_at(const void *address)
{
    struct mm_page *const first = mm_address_to_page(address);
    return (struct mm_run){first, first->large.pages};
}

/* The pages that a cache uses besides its slabs. */
static void visit_internal_blocks(const struct mm_cache *cache, mm_run_visitor *visit, void *arg)
{
    const struct mm_stack *stack;
    for (unsigned index = 0; (stack = mm_cache_stack(cache, index)) != NULL; index++) {
        if (stack->bottom != NULL)
            visit(block_at(stack->bottom), arg);
    }
    if (mm_state_use(cache->identity) == MM_USE_NAMED)
        visit(block_at(cache), arg);
}

static void add_pages(struct mm_run run, void *sum)
{
    *(size_t *)sum += run.pages;
}

void mm_get_stats(struct mm_stats *stats)
{
    const struct mm_section pause = mm_pause(NULL);
    *stats = (struct mm_stats){
        .total_pages = mm_state.total_pages,
        .metadata_bytes = mm_state.metadata_bytes,
        .zones = mm_state.zone_count,
        .cpus = sync_cpu_count(),
        .reclaims = mm_state.reclaims,
        .pause_lock = lock_stats(sync_pause_lock()),
    };
    count_free_pages(stats);
    for (const struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next) {
        visit_internal_blocks(cache, add_pages, &stats->slab_pages);
        for (unsigned id = 0; id < sync_cpu_count(); id++)
            stats->slab_pages += mm_cache_cpu(cache, mm_cpu_of(id))->pages;
    }
    mm_resume(pause);
}

struct block_count {
    struct mm_zone_stats *stats;
    size_t in_huge_blocks;
};

static void count_block(struct mm_run block, void *arg)
{
    struct block_count *const count = arg;
    count->stats->blocks[min_size(floor_log2(block.pages), MM_ORDERS - 1)]++;
    count->stats->largest_block = max_size(count->stats->largest_block, block.pages);
    if (block.pages >= MM_HUGE_PAGES) {
        const uint64_t pfn = mm_page_to_pfn(block.first);
        count->in_huge_blocks +=
            align_down(pfn + block.pages, MM_HUGE_PAGES) - align_up(pfn, MM_HUGE_PAGES);
    }
}

bool mm_get_zone_stats(unsigned zone, struct mm_zone_stats *stats)
{
    if (zone >= mm_state.zone_count)
        return false;
    const struct mm_zone *const source = &mm_state.zones[zone];
    struct block_count count = {.stats = stats};

    const struct mm_section pause = mm_pause(NULL);
    *stats = (struct mm_zone_stats){
        .policy = source->policy_id,
        .node = source->node,
        .first_pfn = source->first_pfn,
        .end_pfn = source->end_pfn,
        .total_pages = source->total_pages,
        .free_pages = sync_load64(&source->free_pages),
        .cached_pages = cached_in_zone(zone),
        .lock = lock_stats(&source->lock),
    };
    source->pool.policy->visit_blocks(&source->pool, count_block, &count);
    mm_resume(pause);

    if (stats->free_pages != 0)
        stats->fragmentation =
            (unsigned)((stats->free_pages - count.in_huge_blocks) * 1000 / stats->free_pages);
    return true;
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
    };
    for (unsigned zone = 0; zone < mm_state.zone_count; zone++)
        stats->pages.cached += mm_count_cached_pages(source, zone);
    for (const struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        stats->objects.cached += mm_stack_count(&mm_cache_cpu(cache, source)->stack);
    mm_resume(pause);
    return true;
}

bool mm_get_cache_stats(unsigned index, struct mm_cache_stats *stats)
{
    const struct mm_section pause = mm_pause(NULL);
    const struct mm_cache *cache = mm_state.classes;
    for (; cache != NULL && index != 0; index--)
        cache = cache->next;
    if (cache != NULL)
        mm_cache_measure(cache, stats);
    mm_resume(pause);
    return cache != NULL;
}

struct canvas {
    uint64_t first_pfn, end_pfn;
    uint8_t *states;
    enum mm_page_state paint;
};

static void paint_run(struct mm_run run, void *arg)
{
    const struct canvas *const canvas = arg;
    const uint64_t pfn = mm_page_to_pfn(run.first);
    const uint64_t start = max_size(pfn, canvas->first_pfn);
    const uint64_t end = min_size(pfn + run.pages, canvas->end_pfn);
    if (start < end)
        __builtin_memset(canvas->states + (start - canvas->first_pfn), (int)canvas->paint,
                         end - start);
}

/* As far as the descriptor tells: a free page looks like one inside an allocated run. */
static enum mm_page_state described_state(const struct mm_page *page)
{
    if (page == NULL)
        return MM_PAGE_HOLE;
    const unsigned use = mm_page_use(page);
    if (use == MM_USE_RESERVED)
        return MM_PAGE_RESERVED;
    return use >= MM_USE_NAMED ? MM_PAGE_SLAB : MM_PAGE_ALLOCATED;
}

void mm_get_page_states(uint64_t first_pfn, size_t n, uint8_t *states)
{
    struct canvas canvas = {.first_pfn = first_pfn, .end_pfn = first_pfn + n, .states = states};
    const struct mm_section pause = mm_pause(NULL);
    for (size_t i = 0; i < n; i++)
        states[i] = (uint8_t)described_state(mm_pfn_to_page(first_pfn + i));
    canvas.paint = MM_PAGE_SLAB;
    for (const struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        visit_internal_blocks(cache, paint_run, &canvas);
    for (unsigned zone = 0; zone < mm_state.zone_count; zone++) {
        const struct mm_pool *const pool = &mm_state.zones[zone].pool;
        canvas.paint = MM_PAGE_FREE;
        pool->policy->visit_blocks(pool, paint_run, &canvas);
        canvas.paint = MM_PAGE_CACHED;
        for (unsigned id = 0; id < sync_cpu_count(); id++)
            mm_visit_cached_runs(mm_cpu_of(id), zone, paint_run, &canvas);
    }
    mm_resume(pause);
}
