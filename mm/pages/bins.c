#include "mm/pages/bins.h"

/*
 * What a CPU may cache is in proportion to its share of the memory: 8 means an eighth of that. Runs
 * of up to 8 pages get less, because each of them may keep another block from emptying.
 */
#define MM_ALL_BINS_SHARE    8   /* with four CPUs in 128 MiB, a 2 MiB page still fits */
#define MM_SHORT_BIN_SHARE   256 /* in recorded traces, larger bins left fewer blocks free */
#define MM_SHORT_BATCH_SHARE 384 /* smaller batches were slower there, and gained nothing */
#define MM_LONG_BATCH_SHARE  64  /* a CPU with 160 MiB then takes ten 64-page runs at a time */

#define MM_MOST_RUNS        4096 /* in a bin; more would no longer be in the processor's cache */
#define MM_MOST_BATCH_PAGES 4096 /* each block of a batch has its free map to change */
#define MM_RUNS_LOOKED      4    /* in each bin, by mm_bins_release */
#define MM_RUN_WORK         5    /* for linking or unlinking one; see mm_spend */

static size_t length_of(const struct mm_cpu *cpu, const struct mm_stock *bin)
{
    return mm_length_at((unsigned)(bin - cpu->bins) / MM_HINTS);
}

static size_t bin_share(size_t divisor)
{
    return mm_machine.settings.textbook ? 0 : mm_machine.cpu_pages / divisor;
}

size_t mm_longest_batch(size_t n)
{
    /* Such a length shares its bin with others, so its runs come and go one at a time. */
    if (n > MM_EXACT_LENGTHS && !is_power_of_two(n))
        return 0;
    /* On a tiny machine a batch is a quarter of what all bins may hold. */
    const size_t least = min_size((size_t)2 * MM_LEAST_ALLOWANCE, bin_share(MM_ALL_BINS_SHARE) / 4);
    const size_t pages = min_size(
        max_size(bin_share(n <= MM_EXACT_LENGTHS ? MM_SHORT_BATCH_SHARE : MM_LONG_BATCH_SHARE),
                 least),
        MM_MOST_BATCH_PAGES);
    return min_size(pages, MM_BATCH_MAX * n);
}

static size_t least_allowance(size_t n)
{
    return mm_longest_batch(n) / 2;
}

static size_t most_allowance(size_t n)
{
    const size_t share = bin_share(n <= MM_EXACT_LENGTHS ? MM_SHORT_BIN_SHARE : MM_ALL_BINS_SHARE);
    return max_size(share >= n ? min_size(share, MM_MOST_RUNS * n) : 0, mm_longest_batch(n));
}

size_t mm_bin_batch(const struct mm_stock *bin, size_t n)
{
    const size_t allowance = max_size(bin->allowance, least_allowance(n));
    return max_size(min_size(allowance / 2, mm_longest_batch(n)) / n, 1);
}

static void lower_allowance(struct mm_cpu *cpu, struct mm_stock *bin, size_t pages, size_t least)
{
    cpu->allowed_pages -= bin->allowance;
    mm_stock_lower(bin, pages, least);
    cpu->allowed_pages += bin->allowance;
}

static void erase_signature(uint8_t number, struct mm_page *first)
{
    if (SYNC_UNLIKELY(first->cached_by != number))
        mm_page_misuse("free", first);
    first->cached_by = 0;
}

void mm_bin_pop(const struct mm_cpu *cpu, struct mm_stock *bin)
{
    erase_signature(cpu->number, bin->top);
    mm_stock_pop(bin);
    mm_stock_wake(bin);
}

/* Neighbours tend to be freed together, and one long stretch costs a zone no more than a run. */
static struct mm_run pop_neighbours(const struct mm_cpu *cpu, struct mm_stock *bin, size_t most)
{
    struct mm_page *next = bin->top, *first = next, *end = next;
    const uint8_t number = cpu->number, zone = next->zone;
    do {
        struct mm_page *const next_end = next + next->cached.items;
        if (next == end)
            end = next_end;
        else if (next_end == first)
            first = next;
        else
            break;
        erase_signature(number, next);
        next = next->cached.next;
    } while (next != NULL && next->zone == zone && end < first + most);
    bin->top = next;
    mm_count(&bin->items, (size_t)(first - end));
    return (struct mm_run){first, (size_t)(end - first)};
}

/* Gives back at least one run, and about `wanted` pages as the budget allows. Returns how many. */
SYNC_NOINLINE SYNC_FLATTEN static size_t flush_bin(struct mm_cpu *cpu, struct mm_stock *bin,
                                                   size_t wanted)
{
    struct mm_zone *locked = NULL;
    size_t given = 0;
    wanted = min_size(wanted, mm_longest_batch(length_of(cpu, bin)));
    do {
        const struct mm_run run = pop_neighbours(cpu, bin, wanted - given);
        if (mm_zone_of(run.first) != locked) {
            if (locked != NULL)
                sync_unlock(&locked->lock);
            locked = mm_zone_of(run.first);
            sync_lock(&locked->lock);
        }
        mm_zone_put(locked, mm_span_of(run.first, run.pages));
        given += run.pages;
        mm_spend(MM_RUN_WORK * min_size(run.pages, MM_BATCH_MAX));
    } while (given < wanted && bin->top != NULL && mm_has_budget());
    sync_unlock(&locked->lock);
    MM_ASSERT((bin->top == NULL) == (mm_stock_items(bin) == 0));
    bin->idle = (uint32_t)mm_stock_due(bin, true);
    mm_count(&cpu->given_pages, given);
    cpu->pages.flushes++;
    return given;
}

struct mm_page *mm_bin_top(struct mm_cpu *cpu, struct mm_stock *bin, size_t n)
{
    if (SYNC_UNLIKELY(bin->idle == MM_FLOODED)) {
        while (bin->top != NULL && mm_has_budget())
            flush_bin(cpu, bin, SIZE_MAX);
        bin->idle = 0;
    }
    return bin->top != NULL && bin->top->cached.items == n ? bin->top : NULL;
}

/* The allowances share one limit. Other bins give some up in turn, so unused ones lose theirs. */
SYNC_NOINLINE static void take_from_other_bins(struct mm_cpu *cpu, const struct mm_stock *needy)
{
    const size_t limit = bin_share(MM_ALL_BINS_SHARE);
    while (cpu->allowed_pages > limit && mm_spend(MM_RUN_WORK)) {
        struct mm_stock *const bin = &cpu->bins[cpu->hand++ % MM_BINS];
        const size_t allowance = bin->allowance, excess = cpu->allowed_pages - limit;
        if (bin == needy || allowance == 0)
            continue;
        size_t unused = allowance - min_size(allowance, mm_stock_items(bin));
        if (unused < excess && bin->top != NULL)
            unused += flush_bin(cpu, bin, excess - unused);
        lower_allowance(cpu, bin, max_size(min_size(excess, unused), unused / 2), 0);
    }
}

static void raise_allowance(struct mm_cpu *cpu, struct mm_stock *bin, size_t pages, size_t most)
{
    cpu->allowed_pages -= bin->allowance;
    mm_stock_raise(bin, pages, most);
    cpu->allowed_pages += bin->allowance;
    if (cpu->allowed_pages > bin_share(MM_ALL_BINS_SHARE))
        take_from_other_bins(cpu, bin);
}

SYNC_NOINLINE static void overflow(struct mm_cpu *cpu, struct mm_stock *bin, size_t n)
{
    const size_t least = least_allowance(n);
    raise_allowance(cpu, bin, least, least);
    if (mm_stock_items(bin) <= bin->allowance)
        return;
    const bool flooded = bin->allowance <= 2 * least; /* which is one longest batch */
    const size_t given = flush_bin(cpu, bin, flooded ? SIZE_MAX : mm_stock_batch(bin, 2 * least));
    lower_allowance(cpu, bin, given / 2, least);
    if (flooded)
        bin->idle = MM_FLOODED;
}

bool mm_bin_push(struct mm_cpu *cpu, struct mm_stock *bin, struct mm_run run)
{
    if (bin->allowance < run.pages && least_allowance(run.pages) < run.pages)
        return false;
    run.first->cached_by = cpu->number;
    mm_stock_push(bin, run.first, run.pages);
    if (SYNC_UNLIKELY(mm_stock_items(bin) > bin->allowance))
        overflow(cpu, bin, run.pages);
    return true;
}

void mm_bin_refill(struct mm_cpu *cpu, struct mm_stock *bin, size_t n,
                   const struct mm_fetched *fetched)
{
    /* A run on top that is of no use to such requests would hide the others. */
    if (bin->top != NULL &&
        (bin->top->cached.items != n || (is_power_of_two(n) && mm_page_to_pfn(bin->top) % n != 0)))
        flush_bin(cpu, bin, 1);
    struct mm_page *top = bin->top;
    const uint8_t number = cpu->number;
    size_t total = 0;
    /* Backwards, so that the zone's first choice is on top. */
    for (size_t i = fetched->count; i-- != 0;) {
        const struct mm_run stretch = fetched->stretches[i];
        const struct mm_page *const last = i == 0 ? stretch.first + n : stretch.first;
        for (struct mm_page *run = stretch.first + stretch.pages; run != last; top = run) {
            run -= n;
            run->cached_by = number;
            run->cached.items = n;
            run->cached.next = top;
        }
        total += stretch.pages;
    }
    bin->top = top;
    mm_count(&bin->items, total - n);
    cpu->pages.refills += total > n;
    raise_allowance(cpu, bin, total, most_allowance(n));
}

bool mm_bin_sweep(struct mm_cpu *cpu, struct mm_stock *bin, bool trim)
{
    for (size_t due; (due = mm_stock_due(bin, trim)) != 0;) {
        if (!mm_has_budget())
            return false;
        const size_t given = flush_bin(cpu, bin, due);
        bin->idle = (uint32_t)min_size(bin->idle, due - min_size(due, given));
        lower_allowance(cpu, bin, given, 0);
    }
    bin->idle = (uint32_t)mm_stock_items(bin);
    return true;
}

bool mm_bins_release(struct mm_cpu *cpu, const struct mm_page *first)
{
    for (struct mm_stock *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++) {
        struct mm_page **link = &bin->top;
        for (unsigned i = 1; i < MM_RUNS_LOOKED && *link != NULL && *link != first; i++)
            link = &(*link)->cached.next;
        mm_spend(MM_RUN_WORK);
        if (*link == NULL || *link != first)
            continue;
        struct mm_page *const run = *link;
        *link = run->cached.next;
        run->cached.next = bin->top;
        bin->top = run;
        flush_bin(cpu, bin, 1);
        return true;
    }
    return false;
}
