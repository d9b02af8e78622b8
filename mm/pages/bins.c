#include "mm/pages/bins.h"

/* Divisors: 8 means an eighth of the CPU's share of the memory. */
#define MM_ALL_BINS_SHARE  8    /* with four CPUs in 128 MiB, a 2 MiB page still fits */
#define MM_SHORT_BIN_SHARE 128  /* short runs are scattered, and each holds on to a block */
#define MM_HANDFUL_SHARE   1024 /* in traces, larger batches left fewer 2 MiB blocks free */
#define MM_TINY_SHARE      32   /* for single pages on a tiny machine; runs get an eighth */

#define MM_MOST_RUNS        4096 /* in a bin; more would no longer be in the processor's cache */
#define MM_MOST_BATCH_PAGES 4096 /* each 2 MiB of a batch has its bits to change */
#define MM_RUN_WORK         5    /* for linking or unlinking one; see mm_spend */
#define MM_RUNS_LOOKED      4    /* in each bin, by mm_bins_release */

static size_t length_of(const struct mm_cpu *cpu, const struct mm_bin *bin)
{
    return mm_length_at((unsigned)(bin - cpu->bins) / MM_HINTS);
}

static size_t bin_share(size_t divisor)
{
    return mm_machine.shape.textbook ? 0 : mm_machine.cpu_pages / divisor;
}

/* The pages that a bin may hold without showing that it needs them. */
static size_t handful(size_t n)
{
    return max_size(bin_share(MM_HANDFUL_SHARE),
                    min_size(MM_LEAST_ALLOWANCE, bin_share(MM_TINY_SHARE) / (n == 1 ? 1 : 8)));
}

/* A large machine allows more, so that a CPU that only frees takes fewer locks. */
static size_t least_pages(size_t n)
{
    const size_t wanted =
        max_size(MM_LEAST_ALLOWANCE * n, min_size(handful(n) / 2, 2 * n * MM_BATCH_MAX));
    return n <= MM_EXACT_LENGTHS ? min_size(wanted, handful(n)) : 0;
}

static size_t most_pages(size_t n)
{
    const size_t share = bin_share(n <= MM_EXACT_LENGTHS ? MM_SHORT_BIN_SHARE : MM_ALL_BINS_SHARE);
    return share >= n ? min_size(share, MM_MOST_RUNS * n) : 0;
}

size_t mm_longest_batch(size_t n)
{
    return max_size(min_size(MM_BATCH_MAX * n, min_size(2 * handful(n), MM_MOST_BATCH_PAGES)), n);
}

size_t mm_bin_batch(const struct mm_bin *bin, size_t n)
{
    return max_size(mm_stock_batch(&bin->stock, mm_longest_batch(n)), n);
}

static void lower_allowance(struct mm_cpu *cpu, struct mm_bin *bin, size_t pages)
{
    const size_t before = bin->stock.allowance;
    mm_stock_lower(&bin->stock, pages, least_pages(length_of(cpu, bin)));
    cpu->allowed_pages -= min_size(before - bin->stock.allowance, cpu->allowed_pages);
}

void mm_bins_fit(struct mm_cpu *cpu)
{
    for (struct mm_bin *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++) {
        const size_t least = least_pages(length_of(cpu, bin));
        mm_stock_raise(&bin->stock, least, least);
    }
}

static struct mm_page *unlink_top(const struct mm_cpu *cpu, struct mm_bin *bin)
{
    struct mm_page *const first = bin->top;
    if (SYNC_UNLIKELY(first->cached_by != cpu->number))
        mm_page_misuse("free", first);
    first->cached_by = 0;
    bin->top = first->single.next;
    return first;
}

struct mm_page *mm_bin_pop(const struct mm_cpu *cpu, struct mm_bin *bin, size_t n)
{
    const size_t pages = mm_bin_pages(bin);
    MM_ASSERT(pages >= n && pages >= bin->stock.idle);
    if (SYNC_UNLIKELY(pages - n < bin->stock.idle))
        bin->stock.idle = mm_stock_woken(&bin->stock, n);
    sync_store64(&bin->pages, pages - n);
    return unlink_top(cpu, bin);
}

/* Neighbours tend to be freed together, and one long stretch costs a zone no more than a run. */
static struct mm_run unlink_neighbours(const struct mm_cpu *cpu, struct mm_bin *bin, size_t n,
                                       size_t most)
{
    struct mm_run run = {.pages = mm_cached_length(bin->top, n)};
    run.first = unlink_top(cpu, bin);
    for (struct mm_page *next; run.pages < most && (next = bin->top) != NULL;) {
        const size_t pages = mm_cached_length(next, n);
        if (next->zone != run.first->zone ||
            (next != run.first + run.pages && next + pages != run.first))
            break;
        unlink_top(cpu, bin);
        run = (struct mm_run){next < run.first ? next : run.first, run.pages + pages};
    }
    return run;
}

/* Gives back at least one run, and about `wanted` pages as the budget allows. Returns how many. */
SYNC_NOINLINE static size_t flush_bin(struct mm_cpu *cpu, struct mm_bin *bin, size_t wanted)
{
    const size_t n = length_of(cpu, bin);
    struct mm_span stretches[MM_STRETCHES];
    size_t count = 0, given = 0;
    wanted = min_size(wanted, mm_longest_batch(n));
    for (bool more = true; more;) {
        struct mm_zone *const zone = mm_zone_of(bin->top);
        const struct mm_run run = unlink_neighbours(cpu, bin, n, wanted - given);
        stretches[count] = mm_span_of(run.first, run.pages);
        given += run.pages;
        more = mm_spend(mm_zone_work(zone, stretches[count++]) + run.pages / n * MM_RUN_WORK) &&
               given < wanted && bin->top != NULL;
        if (!more || count == MM_STRETCHES || bin->top->zone != zone->id) {
            mm_zone_give(zone, stretches, count);
            count = 0;
        }
    }
    MM_ASSERT((bin->top == NULL) == (mm_bin_pages(bin) == given));
    sync_store64(&bin->pages, mm_bin_pages(bin) - given);
    bin->stock.idle = (uint32_t)min_size(bin->stock.idle, mm_bin_pages(bin));
    mm_count(&cpu->given_pages, given);
    cpu->pages.flushes++;
    return given;
}

/* In mm_cpu.overflowed. Only the bins of short runs have one. */
static uint32_t bit_of(const struct mm_cpu *cpu, const struct mm_bin *bin)
{
    return (bin - cpu->bins) / MM_HINTS < MM_EXACT_LENGTHS ? 1U << (bin - cpu->bins) : 0;
}

SYNC_NOINLINE static void overflow(struct mm_cpu *cpu, struct mm_bin *bin)
{
    const size_t n = length_of(cpu, bin);
    lower_allowance(cpu, bin, flush_bin(cpu, bin, mm_bin_batch(bin, n)) / 2);
    if ((cpu->overflowed & bit_of(cpu, bin)) != 0)
        bin->stock.idle = MM_STALE;
    cpu->overflowed |= bit_of(cpu, bin);
}

void mm_bin_push(struct mm_cpu *cpu, struct mm_bin *bin, struct mm_run run)
{
    run.first->cached_by = cpu->number;
    run.first->single.pages = run.pages;
    mm_bin_link(bin, run.first, mm_bin_pages(bin) + run.pages);
    if (SYNC_UNLIKELY(mm_bin_pages(bin) > bin->stock.allowance))
        overflow(cpu, bin);
}

SYNC_NOINLINE void mm_bin_freshen(struct mm_cpu *cpu, struct mm_bin *bin)
{
    while (bin->top != NULL && mm_has_budget())
        flush_bin(cpu, bin, SIZE_MAX);
    bin->stock.idle = 0;
}

/* The allowances share one limit. Other bins give some up in turn, so unused ones lose theirs. */
SYNC_NOINLINE static void take_allowance_from_others(struct mm_cpu *cpu, const struct mm_bin *needy)
{
    const size_t limit = bin_share(MM_ALL_BINS_SHARE);
    while (cpu->allowed_pages > limit && mm_spend(MM_RUN_WORK)) {
        struct mm_bin *const bin = &cpu->bins[cpu->hand++ % MM_BINS];
        if (bin == needy || bin->stock.allowance == 0)
            continue;
        const size_t excess = cpu->allowed_pages - limit;
        const size_t unused =
            bin->stock.allowance - min_size(bin->stock.allowance, mm_bin_pages(bin));
        const bool is_short = unused < excess && bin->top != NULL;
        lower_allowance(cpu, bin,
                        is_short ? unused + flush_bin(cpu, bin, excess - unused)
                                 : max_size(excess, unused / 2));
    }
}

void mm_bin_refill(struct mm_cpu *cpu, struct mm_bin *bin, size_t n,
                   const struct mm_fetched *fetched)
{
    if (bin->top != NULL && (mm_cached_length(bin->top, n) != n ||
                             (is_power_of_two(n) && mm_page_to_pfn(bin->top) % n != 0)))
        flush_bin(cpu, bin, 1);
    size_t pages = mm_bin_pages(bin), total = 0;
    /* Backwards, so that the zone's first choice is on top. */
    for (size_t i = fetched->count; i-- != 0;) {
        const struct mm_run stretch = mm_run_of(fetched->stretches[i]);
        const struct mm_page *const last = i == 0 ? stretch.first + n : stretch.first;
        for (struct mm_page *run = stretch.first + stretch.pages; run != last;) {
            run -= n;
            run->cached_by = cpu->number;
            run->single.pages = n;
            mm_bin_link(bin, run, pages += n);
        }
        total += stretch.pages;
    }
    cpu->pages.refills += total > n;
    cpu->overflowed &= ~bit_of(cpu, bin);
    const size_t before = bin->stock.allowance;
    mm_stock_raise(&bin->stock, total, most_pages(n));
    cpu->allowed_pages += bin->stock.allowance - before;
    if (cpu->allowed_pages > bin_share(MM_ALL_BINS_SHARE))
        take_allowance_from_others(cpu, bin);
}

bool mm_bin_sweep(struct mm_cpu *cpu, unsigned index, bool trim)
{
    struct mm_bin *const bin = &cpu->bins[index];
    while (bin->top != NULL && (!trim || bin->stock.idle != 0)) {
        if (!mm_has_budget())
            return false;
        const size_t idle = min_size(bin->stock.idle, mm_bin_pages(bin)); /* it may be MM_STALE */
        const size_t given = flush_bin(cpu, bin, trim ? idle : SIZE_MAX);
        bin->stock.idle = (uint32_t)(idle - min_size(idle, given));
        lower_allowance(cpu, bin, given);
    }
    bin->stock.idle = (uint32_t)mm_bin_pages(bin);
    return true;
}

bool mm_bins_release(struct mm_cpu *cpu, const struct mm_page *first)
{
    for (struct mm_bin *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++) {
        struct mm_page **link = &bin->top;
        for (unsigned i = 1; i < MM_RUNS_LOOKED && *link != NULL && *link != first; i++)
            link = &(*link)->single.next;
        if (*link == NULL || *link != first)
            continue;
        struct mm_page *const run = *link;
        *link = run->single.next;
        mm_bin_link(bin, run, mm_bin_pages(bin));
        flush_bin(cpu, bin, 1);
        return true;
    }
    return false;
}

/* It counts the pages, so that it ends on damaged links too. */
void mm_bins_visit(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg)
{
    for (const struct mm_bin *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++) {
        struct mm_page *first = bin->top;
        for (size_t left = mm_bin_pages(bin), pages; left != 0; left -= pages) {
            if (mm_bank_of_page(&mm_banks, first) == NULL ||
                (pages = mm_cached_length(first, length_of(cpu, bin))) - 1 >= left)
                break;
            visit((struct mm_run){first, pages}, arg);
            first = first->single.next;
        }
    }
}

size_t mm_bins_count(const struct mm_cpu *cpu)
{
    size_t pages = 0;
    for (unsigned index = 0; index < MM_BINS; index++)
        pages += mm_bin_pages(&cpu->bins[index]);
    return pages;
}
