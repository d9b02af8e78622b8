/*
 * Each CPU has, for each zone, a stack of free runs for each common length. A stack that runs empty
 * or full moves half of its capacity from or to the zone, so it ends up equally far from both.
 */
#include "mm/pages/pcp.h"

#include "mm/pages/poison.h"

#define NOT_CACHED MM_CACHED_LENGTHS

/* Single pages, the sizes of slabs and kernel stacks, and huge pages. */
static const struct {
    size_t pages;
    size_t most_runs;
    size_t share; /* all CPUs together cache at most 1/share of a zone in runs of this length */
} lengths[MM_CACHED_LENGTHS] = {
    {1, 512, 16}, {2, 64, 128}, {4, 64, 128}, {8, 64, 64}, {MM_HUGE_PAGES, 128, 8},
};

ALWAYS_INLINE unsigned length_index(size_t n)
{
#pragma GCC unroll 8
    for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++) {
        if (lengths[index].pages == n)
            return index;
    }
    return NOT_CACHED;
}

static size_t capacity_of(unsigned index, size_t zone_pages, unsigned cpus)
{
    const size_t fair = zone_pages / cpus / lengths[index].share / lengths[index].pages;
    return align_down(min_size(lengths[index].most_runs, fair), 2);
}

size_t mm_page_cache_slots(size_t zone_pages, unsigned cpus)
{
    size_t slots = 0;
    for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++)
        slots += capacity_of(index, zone_pages, cpus);
    return slots;
}

void mm_page_cache_init(struct mm_page_cache *cache, void **slots, size_t zone_pages, unsigned cpus)
{
    for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++) {
        void **const limit = slots + capacity_of(index, zone_pages, cpus);
        cache->runs[index] = (struct mm_stack){.top = slots, .bottom = slots, .limit = limit};
        slots = limit;
    }
}

/* NULL if this CPU does not cache such runs from the zone. */
static struct mm_stack *stack_for(const struct mm_cpu *cpu, unsigned zone, unsigned index)
{
    if (index == NOT_CACHED)
        return NULL;
    struct mm_stack *const stack = &cpu->page_caches[zone].runs[index];
    return stack->limit != stack->bottom ? stack : NULL;
}

static struct mm_page *take_from_zone(struct mm_cpu *cpu, struct mm_zone *zone,
                                      struct mm_stack *stack, size_t n, size_t align)
{
    if (stack == NULL)
        return mm_zone_take(zone, n, align);
    const size_t count = mm_zone_take_batch(zone, n, stack->top, mm_stack_capacity(stack) / 2);
    if (count == 0)
        return NULL;
    stack->top += count;
    cpu->pages.refills++;
    return mm_stack_pop(stack);
}

OUT_OF_LINE static struct mm_page *take_in_order(struct mm_cpu *cpu, size_t n, size_t align,
                                                 unsigned flags, unsigned index)
{
    for (unsigned i = 0; i < mm_state.zone_count; i++) {
        const unsigned zone = cpu->zone_order[i];
        if (!mm_zone_is_allowed(flags, zone))
            continue;
        struct mm_stack *const stack = stack_for(cpu, zone, index);
        const bool hit = stack != NULL && !mm_stack_is_empty(stack);
        struct mm_page *const first =
            hit ? mm_stack_pop(stack) : take_from_zone(cpu, &mm_state.zones[zone], stack, n, align);
        if (first != NULL) {
            (*(hit ? &cpu->pages.hits : &cpu->pages.misses))++;
            return first;
        }
    }
    return NULL;
}

struct mm_page *mm_take_pages(struct mm_cpu *cpu, size_t n, size_t align, unsigned flags)
{
    const unsigned index = align == 1 && !(flags & MM_UNCACHED) ? length_index(n) : NOT_CACHED;
    struct mm_page *first;
    if (index != NOT_CACHED && !(flags & MM_PLACEMENT_FLAGS) &&
        !mm_stack_is_empty(&cpu->nearest->runs[index])) {
        first = mm_stack_pop(&cpu->nearest->runs[index]);
        cpu->pages.hits++;
    } else {
        first = take_in_order(cpu, n, align, flags, index);
    }
    if (HARTWOOD_DEBUG && first != NULL)
        mm_debug_pages_taken((struct mm_run){first, n});
    return first;
}

static void flush(struct mm_cpu *cpu, struct mm_zone *zone, struct mm_stack *stack, size_t n,
                  size_t count)
{
    mm_zone_give_batch(zone, n, mm_stack_pop_many(stack, count), count);
    cpu->pages.flushes++;
}

/* Zones do not interleave, so a run's frames up to its zone's end are all in that zone. */
OUT_OF_LINE static void give_to_zones(struct mm_run run, uint64_t pfn)
{
    while (run.pages != 0) {
        struct mm_zone *const zone = mm_zone_of(run.first);
        const size_t within = min_size(run.pages, zone->end_pfn - pfn);
        mm_zone_give(zone, (struct mm_run){run.first, within});
        run = (struct mm_run){run.first + within, run.pages - within};
        pfn += within;
    }
}

/* The next taker expects the policy's alignment, which part of a longer run may lack. */
static bool could_be_taken(const struct mm_zone *zone, uint64_t pfn, size_t n)
{
    return pfn + n <= zone->end_pfn && !(zone->self_aligned && (pfn & (n - 1)));
}

void mm_give_pages(struct mm_cpu *cpu, struct mm_run run)
{
    if (HARTWOOD_DEBUG)
        mm_debug_pages_given(run);
    const uint64_t pfn = mm_bank_pfn(mm_bank_of(run.first), run.first);
    struct mm_zone *const zone = mm_zone_of(run.first);
    struct mm_stack *const stack = stack_for(cpu, run.first->zone, length_index(run.pages));
    if (stack == NULL || !could_be_taken(zone, pfn, run.pages)) {
        give_to_zones(run, pfn);
        return;
    }
    if (UNLIKELY(mm_stack_is_full(stack)))
        flush(cpu, zone, stack, run.pages, mm_stack_capacity(stack) / 2);
    mm_stack_push(stack, run.first);
}

struct mm_page *mm_take_block(struct mm_cpu *cpu, enum mm_use use, size_t n, size_t align,
                              unsigned flags)
{
    struct mm_page *const first = mm_take_pages(cpu, n, align, flags);
    if (first != NULL) {
        first->large.pages = n;
        sync_store(&first->state, use);
    }
    return first;
}

void mm_give_block(struct mm_cpu *cpu, struct mm_page *first)
{
    sync_store(&first->state, MM_USE_NONE);
    mm_give_pages(cpu, (struct mm_run){first, first->large.pages});
}

void mm_drain_page_caches(struct mm_cpu *cpu)
{
    for (unsigned zone = 0; zone < mm_state.zone_count; zone++) {
        for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++) {
            struct mm_stack *const stack = &cpu->page_caches[zone].runs[index];
            if (!mm_stack_is_empty(stack))
                flush(cpu, &mm_state.zones[zone], stack, lengths[index].pages,
                      mm_stack_count(stack));
        }
    }
}

void mm_visit_cached_runs(const struct mm_cpu *cpu, unsigned zone, mm_run_visitor *visit, void *arg)
{
    for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++) {
        const struct mm_stack *const stack = &cpu->page_caches[zone].runs[index];
        for (void *const *run = stack->bottom; run != stack->top; run++)
            visit((struct mm_run){*run, lengths[index].pages}, arg);
    }
}

size_t mm_count_cached_pages(const struct mm_cpu *cpu, unsigned zone)
{
    size_t pages = 0;
    for (unsigned index = 0; index < MM_CACHED_LENGTHS; index++)
        pages += mm_stack_count(&cpu->page_caches[zone].runs[index]) * lengths[index].pages;
    return pages;
}
