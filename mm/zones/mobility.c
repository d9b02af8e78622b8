#include "mm/zones/mobility.h"

#include "mm/frames/free_map.h"

static struct mm_pool *pool_at(struct mm_pools *pools, const struct mm_bank *bank, uint64_t pfn)
{
    return &pools->of[sync_load(&mm_huge_of(bank, pfn)->mobility)];
}

static void give_unless_empty(struct mm_pool *pool, struct mm_span span)
{
    if (span.pfn < span.end)
        pool->policy->give(pool, span);
}

/* The first frame of the free block that holds `pfn`. */
static uint64_t start_of_block(const struct mm_bank *bank, uint64_t pfn)
{
    for (;;) {
        const struct mm_page *const page = mm_bank_page(bank, pfn);
        if (page->free_tag != 0)
            return page->free_tag == MM_LAST_PAGE_TAG ? pfn + 1 - page->fit.pages : pfn;
        /* No free block starts in the middle of 2 MiB that are free in one pool. */
        const struct mm_huge *const below = mm_huge_of(bank, --pfn);
        if (mm_huge_end(pfn) == pfn + 1 && below->zone != MM_MIXED_ZONES && mm_huge_is_free(below))
            pfn = align_down(pfn, MM_HUGE_PAGES);
    }
}

/* Takes the frames out of their pools, and leaves the free map as it is. */
static void cut_out(struct mm_pools *pools, struct mm_span span)
{
    const struct mm_bank *const bank = span.bank;
    const uint64_t start = start_of_block(bank, span.pfn);
    struct mm_pool *pool = NULL;
    uint64_t end = start;
    do {
        pool = pool_at(pools, bank, end);
        end += pool->policy->remove(pool, mm_bank_page(bank, end));
    } while (end < span.end);
    give_unless_empty(pool_at(pools, bank, start), (struct mm_span){bank, start, span.pfn});
    give_unless_empty(pool, (struct mm_span){bank, span.end, end});
}

void mm_pools_carve(struct mm_pools *pools, struct mm_span span)
{
    cut_out(pools, span);
    mm_toggle_free(span);
}

/* Moves `gap` on to the next free frames in a row before `end`. False if there are none. */
static bool next_gap(struct mm_span *gap, uint64_t end)
{
    gap->pfn = mm_next_frame((struct mm_span){gap->bank, gap->end, end}, true);
    gap->end = mm_next_frame((struct mm_span){gap->bank, gap->pfn, end}, false);
    return gap->pfn < end;
}

static void set_mobility(struct mm_pools *pools, struct mm_huge *huge, unsigned mobility)
{
    pools->huge_blocks[sync_load(&huge->mobility)]--;
    pools->huge_blocks[mobility]++;
    sync_store(&huge->mobility, mobility);
}

/* Hands the 2 MiB block around `pfn`, with all that is free in it, to another pool. */
SYNC_NOINLINE static void convert(struct mm_pools *pools, const struct mm_bank *bank, uint64_t pfn,
                                  unsigned mobility)
{
    const struct mm_span start = {bank, 0, align_down(pfn, MM_HUGE_PAGES)};
    for (struct mm_span gap = start; next_gap(&gap, mm_huge_end(pfn));)
        cut_out(pools, gap);
    set_mobility(pools, mm_huge_of(bank, pfn), mobility);
    for (struct mm_span gap = start; next_gap(&gap, mm_huge_end(pfn));)
        give_unless_empty(&pools->of[mobility], gap);
}

void mm_pools_give(struct mm_pools *pools, struct mm_span span)
{
    struct mm_pool *const unmovable = &pools->of[MM_MOBILITY_UNMOVABLE];
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        struct mm_pool *const pool = pool_at(pools, span.bank, part.pfn);
        part.end = mm_huge_end(part.pfn);
        while (pool == unmovable && part.end < span.end &&
               pool_at(pools, span.bank, part.end) == pool)
            part.end += MM_HUGE_PAGES;
        part.end = min_size(part.end, span.end);

        pool->policy->give(pool, part);
        mm_toggle_free(part);
        if (pool != unmovable && mm_huge_is_free(mm_huge_of(span.bank, part.pfn)))
            convert(pools, span.bank, part.pfn, MM_MOBILITY_UNMOVABLE);
    }
}

/* Returns its first page, or NULL if there is none. */
SYNC_NOINLINE static struct mm_page *adopt_free_block(struct mm_pools *pools, unsigned mobility)
{
    struct mm_pool *const source = &pools->of[MM_MOBILITY_UNMOVABLE];
    if (source->whole_huge == 0)
        return NULL;
    const struct mm_span block =
        mm_pool_span(source, source->policy->take(source, MM_HUGE_PAGES, MM_HUGE_PAGES, 1));
    set_mobility(pools, mm_huge_of(block.bank, block.pfn), mobility);
    give_unless_empty(&pools->of[mobility], block);
    return mm_run_of(block).first;
}

/*
 * A page that cannot move spoils a block of another mobility, so it takes over the block with the
 * largest gap, and its like will follow it there. A movable page does no harm, and only borrows.
 */
SYNC_NOINLINE static struct mm_pool *pool_to_rob(struct mm_pools *pools, const struct mm_ask *ask,
                                                 unsigned victim)
{
    struct mm_pool *const pool = &pools->of[victim];
    const size_t largest = pool->policy->largest(pool);
    if (ask->mobility == MM_MOBILITY_MOVABLE || victim == MM_MOBILITY_UNMOVABLE ||
        largest < ask->pages + ask->align - 1)
        return pool;
    const struct mm_span gap = mm_pool_span(pool, pool->policy->take(pool, largest, 1, 1));
    pool->policy->give(pool, gap);
    convert(pools, gap.bank, gap.pfn + largest / 2, ask->mobility);
    return &pools->of[ask->mobility];
}

/*
 * Buddy leaves a tail behind each run that is no power of two, too short for another like it. So
 * such a run moves down over the free frames just before it.
 */
SYNC_NOINLINE static struct mm_span close_up(struct mm_pools *pools, struct mm_span run)
{
    const struct mm_bank *const bank = run.bank;
    if (mm_huge_of(bank, run.pfn)->zone == MM_MIXED_ZONES)
        return run;
    const size_t slack =
        mm_count_free_tail((struct mm_span){bank, align_down(run.pfn, MM_HUGE_PAGES), run.pfn});
    if (slack == 0)
        return run;
    const struct mm_span moved = {bank, run.pfn - slack, run.end - slack};
    mm_pools_carve(pools, (struct mm_span){bank, moved.pfn, min_size(moved.end, run.pfn)});
    mm_pools_give(pools, (struct mm_span){bank, max_size(moved.end, run.pfn), run.end});
    return moved;
}

static struct mm_run take_from_pool(struct mm_pools *pools, struct mm_pool *pool,
                                    const struct mm_ask *ask, size_t copies)
{
    const struct mm_run run = pool->policy->take(pool, ask->pages, ask->align, copies);
    if (run.pages == 0)
        return run;
    const struct mm_span span = mm_pool_span(pool, run);
    mm_toggle_free(span);
    const bool leaves_tail = pool->policy->self_aligned && !is_power_of_two(ask->pages);
    return leaves_tail && ask->align == 1 && !pool->textbook ? mm_run_of(close_up(pools, span))
                                                             : run;
}

/* The frames of a block that is being filled; none if it has since emptied, or was taken over. */
static struct mm_span filled_block(const struct mm_pools *pools, struct mm_page *page)
{
    if (page == NULL)
        return (struct mm_span){0};
    const struct mm_span frame = mm_pool_span(pools->of, (struct mm_run){page, 1});
    if (sync_load(&mm_huge_of(frame.bank, frame.pfn)->mobility) != MM_FILLING)
        return (struct mm_span){0};
    return (struct mm_span){frame.bank, align_down(frame.pfn, MM_HUGE_PAGES),
                            mm_huge_end(frame.pfn)};
}

void mm_pools_end_filling(struct mm_pools *pools, struct mm_page **filling)
{
    const struct mm_span block = filled_block(pools, *filling);
    if (block.bank != NULL)
        convert(pools, block.bank, block.pfn, MM_MOBILITY_MOVABLE);
    *filling = NULL;
}

/* The next block to fill is the one in which the policy would place a page. */
static bool begin_filling(struct mm_pools *pools, const struct mm_ask *ask)
{
    struct mm_pool *const pool = &pools->of[MM_MOBILITY_MOVABLE];
    /* Buddy's place for one page is just the lone frame that was freed last, so ask it for two. */
    const size_t pages = pool->policy->self_aligned && pool->policy->largest(pool) >= 2 ? 2 : 1;
    const struct mm_run choice = pool->policy->take(pool, pages, 1, 1);
    if (choice.pages == 0) {
        *ask->filling = ask->reach >= MM_REACH_FREE ? adopt_free_block(pools, MM_FILLING) : NULL;
        return *ask->filling != NULL;
    }
    const struct mm_span frame = mm_pool_span(pool, choice);
    pool->policy->give(pool, frame);
    convert(pools, frame.bank, frame.pfn, MM_FILLING);
    *ask->filling = choice.first - frame.pfn % MM_HUGE_PAGES;
    return true;
}

SYNC_NOINLINE static struct mm_run fill_on(struct mm_pools *pools, const struct mm_ask *ask,
                                           size_t copies)
{
    do {
        const struct mm_span block = filled_block(pools, *ask->filling);
        struct mm_span gap = {block.bank, 0, block.pfn};
        if (next_gap(&gap, block.end)) {
            gap.end = min_size(gap.end, gap.pfn + copies);
            mm_pools_carve(pools, gap);
            return mm_run_of(gap);
        }
        mm_pools_end_filling(pools, ask->filling);
    } while (begin_filling(pools, ask));
    return (struct mm_run){0};
}

static struct mm_run take_own(struct mm_pools *pools, const struct mm_ask *ask, size_t copies)
{
    if (ask->filling != NULL)
        return fill_on(pools, ask, copies);
    struct mm_pool *const own = &pools->of[ask->mobility];
    const struct mm_run run = take_from_pool(pools, own, ask, copies);
    if (run.pages != 0 || ask->reach == MM_REACH_OWN || ask->mobility == MM_MOBILITY_UNMOVABLE ||
        adopt_free_block(pools, ask->mobility) == NULL)
        return run;
    return take_from_pool(pools, own, ask, copies);
}

struct mm_run mm_pools_take(struct mm_pools *pools, const struct mm_ask *ask, size_t copies)
{
    /* For each mobility, whom it harms least. */
    static const uint8_t victims[MM_HINTS][MM_POOLS - 1] = {
        {MM_MOBILITY_RECLAIMABLE, MM_FILLING, MM_MOBILITY_MOVABLE},
        {MM_FILLING, MM_MOBILITY_RECLAIMABLE, MM_MOBILITY_UNMOVABLE},
        {MM_MOBILITY_UNMOVABLE, MM_FILLING, MM_MOBILITY_MOVABLE},
    };
    struct mm_run run = take_own(pools, ask, copies);
    for (unsigned i = 0; run.pages == 0 && ask->reach == MM_REACH_FOREIGN && i < MM_POOLS - 1; i++)
        run =
            take_from_pool(pools, pool_to_rob(pools, ask, victims[ask->mobility][i]), ask, copies);
    return run;
}
