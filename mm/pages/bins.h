/*
 * Per-CPU page caches. For each mobility a CPU has a bin of free runs for each length up to 8
 * pages, and then four bins to each doubling, up to 4 MiB. A bin is a stack that is linked through
 * the runs' first descriptors, and follows the rule in mm/frames/stock.h. It holds memory of the
 * CPU's nearest node only.
 *
 * The fast path frees a page without an atomic operation, so two CPUs that free one page at once
 * may both list it. Each therefore signs mm_page.cached_by first and reads the state second. Only
 * the last signature stands, and the other CPU panics when it comes to its copy.
 *
 * All of this runs inside the CPU's gate, or while it is paused.
 */
#ifndef MM_PAGES_BINS_H
#define MM_PAGES_BINS_H

#include "mm/frames/holder.h"
#include "mm/zones/nodes.h"

#define MM_EXACT_LENGTHS 8 /* up to here, every length has a bin */
#define MM_LONGEST_BIN   1024
#define MM_BINS          ((size_t)MM_LENGTHS * MM_HINTS)

/* For 1 to MM_LONGEST_BIN pages: the index of their bins. mm_length_at is the longest in those. */
SYNC_INLINE unsigned mm_length_index(size_t n)
{
    if (n <= MM_EXACT_LENGTHS)
        return (unsigned)n - 1;
    const unsigned doublings = floor_log2(n - 1) - 2;
    return 4 * doublings + (unsigned)((n - 1) >> doublings);
}

SYNC_INLINE size_t mm_length_at(unsigned index)
{
    return index < MM_EXACT_LENGTHS ? index + 1 : (size_t)(5 + index % 4) << (index / 4 - 1);
}

/* NULL if there is no bin for n pages. */
SYNC_INLINE struct mm_bin *mm_bin_for(struct mm_cpu *cpu, size_t n, unsigned mobility)
{
    return n - 1 < MM_LONGEST_BIN ? &cpu->bins[mm_length_index(n) * MM_HINTS + mobility] : NULL;
}

/* The length of a cached run, whose bin is the one for n pages. */
SYNC_INLINE size_t mm_cached_length(const struct mm_page *first, size_t n)
{
    return n <= MM_EXACT_LENGTHS ? n : first->single.pages;
}

SYNC_INLINE size_t mm_bin_pages(const struct mm_bin *bin)
{
    return sync_load64(&bin->pages);
}

/* The run is signed already. */
SYNC_INLINE void mm_bin_link(struct mm_bin *bin, struct mm_page *first, size_t pages_after)
{
    first->single.next = bin->top;
    bin->top = first;
    sync_store64(&bin->pages, pages_after);
}

/* In pages, for runs of n. */
size_t mm_longest_batch(size_t n);
size_t mm_bin_batch(const struct mm_bin *bin, size_t n);

/* For a bin that is not empty. */
struct mm_page *mm_bin_pop(const struct mm_cpu *cpu, struct mm_bin *bin, size_t n);

/* The run may go straight on to its zone. */
void mm_bin_push(struct mm_cpu *cpu, struct mm_bin *bin, struct mm_run run);

/*
 * What a flood of frees leaves in a bin comes from all over memory, and each page that is handed
 * out again keeps a 2 MiB block from emptying. So when a bin of runs of up to 8 pages overflows
 * twice with no refill between, its stock.idle is set to MM_STALE. The fast paths then miss, and
 * the next request calls mm_bin_freshen, which gives the bin's pages back to their zones.
 */
#define MM_STALE UINT32_MAX
void mm_bin_freshen(struct mm_cpu *cpu, struct mm_bin *bin);

/* The bin had to fetch those stretches, for runs of n pages. It keeps all runs but the first. A run
 * on top that is of no use to such requests goes back, so that it does not hide the others. */
void mm_bin_refill(struct mm_cpu *cpu, struct mm_bin *bin, size_t n,
                   const struct mm_fetched *fetched);

/* Gives back the bin's idle pages if `trim`, and else all. False: the budget is gone. */
bool mm_bin_sweep(struct mm_cpu *cpu, unsigned index, bool trim);

/* Gives back the run that starts at `first`, if the CPU has lately cached it. */
bool mm_bins_release(struct mm_cpu *cpu, const struct mm_page *first);

void mm_bins_visit(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg);

/* Safe at any time, as an estimate. */
size_t mm_bins_count(const struct mm_cpu *cpu);

/* In a pause: fits the bins to a machine that has grown. */
void mm_bins_fit(struct mm_cpu *cpu);

#endif
