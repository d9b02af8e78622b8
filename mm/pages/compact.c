#include "mm/pages/compact.h"

#include "mm/frames/free_map.h"
#include "mm/pages/drain.h"
#include "mm/pages/poison.h"

#define UNFIT SIZE_MAX

/*
 * Visits windows in the order of a rating, lowest first, with no memory to sort them in: each pass
 * over the machine yields those of one rating, and learns the next. Other CPUs may have lowered a
 * window's rating by the time of its pass, so a pass also yields all down to `lowest`.
 */
struct sweep {
    /* Runs inside the gate. It may say UNFIT for any window above `wanted`. */
    size_t (*rate)(const struct sweep *sweep, struct mm_span window, size_t wanted);
    struct mm_need need;        /* the windows' length, spacing and bounds */
    const struct mm_zone *tier; /* for gaps */
    bool thorough;              /* for gaps: also read every page of the movable blocks, once */
    size_t rating, next_rating;
    size_t lowest;    /* windows below this have had their turn */
    bool has_yielded; /* in this pass */
    size_t bank_index;
    uint64_t pfn;
};

static bool next_window(struct sweep *sweep, struct mm_span *window, bool whole_only)
{
    const struct mm_need *const need = &sweep->need;
    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    for (; sweep->bank_index < table->count; sweep->bank_index++, sweep->pfn = 0) {
        const struct mm_bank *const bank = table->bank[sweep->bank_index];
        const uint64_t end = min_size(mm_bank_end(bank), need->end_pfn);
        uint64_t pfn = max_size(sweep->pfn, max_size(bank->first_pfn, need->first_pfn));
        if (whole_only)
            pfn += (need->phase - pfn) & (need->align - 1);
        if (pfn >= end || (whole_only && end - pfn < need->pages))
            continue;
        *window = (struct mm_span){
            bank, pfn, whole_only ? pfn + need->pages : min_size(mm_huge_end(pfn), end)};
        sweep->pfn = whole_only ? pfn + 1 : window->end;
        return true;
    }
    return false;
}

/* Rates one window. Returns false once the sweep is over; sets *due if it is that window's turn. */
static bool step(struct sweep *sweep, struct mm_span *window, bool *due)
{
    *due = false;
    if (next_window(sweep, window, sweep->tier == NULL)) {
        const size_t rating = sweep->rate(sweep, *window, sweep->next_rating - 1);
        *due = rating >= sweep->lowest && rating <= sweep->rating;
        sweep->has_yielded |= *due;
        if (rating > sweep->rating)
            sweep->next_rating = min_size(sweep->next_rating, rating);
        return true;
    }
    if (sweep->next_rating == UNFIT)
        return false;
    if (sweep->has_yielded)
        sweep->lowest = sweep->rating + 1;
    sweep->has_yielded = false;
    sweep->rating = sweep->next_rating;
    sweep->next_rating = UNFIT;
    sweep->bank_index = sweep->pfn = 0;
    return true;
}

/* A window costs the pages that must move. */
static size_t rate_window(const struct sweep *sweep, struct mm_span window, size_t wanted)
{
    const size_t cost = sweep->need.pages - mm_count_free(window);
    const bool fit = cost >= sweep->lowest && cost <= wanted && mm_may_empty(window) &&
                     mm_allowed_end(window, sweep->need.flags) == window.end;
    return fit ? cost : UNFIT;
}

/* Gaps in blocks that can never be freed are filled first, and then those in the fullest blocks. */
static size_t rate_gaps(const struct sweep *sweep, struct mm_span block, size_t wanted)
{
    (void)wanted;
    const uint64_t gap = mm_next_frame(block, true);
    const struct mm_huge *const huge = mm_huge_of(block.bank, block.pfn);
    if (gap == block.end || mm_huge_is_free(huge) ||
        mm_tier_of(mm_zone_of(mm_bank_page(block.bank, gap))) != sweep->tier)
        return UNFIT;
    const bool movable = mm_public_mobility(sync_load(&huge->mobility)) == MM_MOBILITY_MOVABLE;
    const bool suspect = !movable || (sweep->thorough && sweep->rating == 0);
    const bool pinned = block.end - block.pfn < MM_HUGE_PAGES || (suspect && !mm_may_empty(block));
    return pinned ? 0 : mm_count_free(block);
}

struct compaction {
    struct sweep windows, gaps;
    struct mm_span filling; /* what is left of the block whose gaps are being filled */
    bool fills_gaps;
    bool anywhere;       /* when there are no gaps to fill, any free page will do */
    uint32_t full_tiers; /* a bit for each that has run out of gaps */
    const void *site;
};

static struct mm_page *take_from_gap(struct mm_span *block)
{
    while (block->bank != NULL && (block->pfn = mm_next_frame(*block, true)) != block->end) {
        const struct mm_span frame = {block->bank, block->pfn, block->pfn + 1};
        block->pfn++;
        if (!mm_zones_take(frame))
            continue;
        if (HARTWOOD_DEBUG)
            mm_debug_pages_taken(mm_run_of(frame));
        return mm_run_of(frame).first;
    }
    return NULL;
}

static struct mm_page *find_gap(struct mm_cpu *cpu, const struct mm_page *from, void *arg,
                                bool *more)
{
    struct compaction *const job = arg;
    const struct mm_zone *const tier = mm_tier_of(mm_zone_of(from));
    if (job->gaps.tier != tier) {
        job->gaps = (struct sweep){rate_gaps, mm_need_of(MM_HUGE_PAGES, 0), tier,
                                   job->gaps.thorough, .next_rating = UNFIT};
        job->filling = (struct mm_span){0};
    }
    struct mm_page *const page = take_from_gap(&job->filling);
    struct mm_span block;
    bool due = false;
    *more = page == NULL && job->fills_gaps && step(&job->gaps, &block, &due);
    if (due)
        job->filling = block;
    if (page != NULL || *more || !job->anywhere)
        return page;
    struct mm_need any = mm_need_of(1, MM_MOVABLE);
    any.effort = MM_EFFORT_SHORT;
    return mm_take_pages(cpu, &any);
}

static uint32_t tier_bit(struct mm_span window)
{
    return 1U << mm_run_of(window).first->zone / mm_machine.shape.tier_zones;
}

static bool empty_next_window(struct compaction *job, struct mm_span *window)
{
    for (bool more = true, due = false; more;) {
        const struct mm_section section = mm_enter(job->site);
        more = mm_can_move(section.cpu) && step(&job->windows, window, &due);
        const uint32_t tier = more && due ? tier_bit(*window) & ~job->full_tiers : 0;
        mm_leave(section);
        if (tier == 0)
            continue;
        const enum mm_emptying outcome = mm_empty_window(*window, find_gap, job, job->site);
        if (outcome == MM_EMPTIED)
            return true;
        if (outcome == MM_NO_ROOM) /* and every later window costs at least as much */
            job->full_tiers |= tier;
        /* The twins went back, so start again; but a mover may refuse many times. */
        job->gaps = (struct sweep){0};
    }
    return false;
}

bool mm_make_room(const struct mm_need *need, struct mm_span *window, const void *site)
{
    struct compaction job = {
        .windows = {rate_window, *need, .next_rating = UNFIT}, .anywhere = true, .site = site};
    /* Windows lie side by side, or for long runs at every 2 MiB, unless the frames are given. */
    struct mm_need *const windows = &job.windows.need;
    if (need->end_pfn - need->first_pfn != need->pages) {
        job.fills_gaps = true;
        const size_t rounded =
            is_power_of_two(need->pages) ? need->pages : (size_t)2 << floor_log2(need->pages);
        windows->align = max_size(need->align, min_size(rounded, MM_HUGE_PAGES));
        if (mm_machine.shape.textbook) { /* no search will follow, so suit buddy */
            windows->pages = rounded;
            windows->align = max_size(need->align, rounded);
        }
    }
    return empty_next_window(&job, window);
}

size_t mm_compact(size_t blocks)
{
    struct compaction job = {.windows = {rate_window, mm_need_of(MM_HUGE_PAGES, 0), .rating = 1,
                                         .lowest = 1, .next_rating = UNFIT},
                             .gaps.thorough = true,
                             .fills_gaps = true,
                             .site = MM_CALL_SITE};
    job.windows.need.align = MM_HUGE_PAGES;

    struct mm_section section = mm_enter(job.site);
    const bool possible = blocks != 0 && mm_can_move(section.cpu);
    mm_leave(section);
    if (!possible)
        return 0;
    section = mm_pause(job.site);
    mm_drain_all(section.cpu);
    mm_resume(section);

    size_t won = 0;
    for (struct mm_span window; won < blocks && empty_next_window(&job, &window); won++) {
        section = mm_enter(job.site);
        mm_release_window(window);
        mm_leave(section);
    }
    return won;
}
