/*
 * Per-CPU page caches. For each mobility a CPU has a bin of free runs for each length up to 8
 * pages, and then four bins to each doubling, up to 4 MiB. A bin is a stock (mm/frames/stock.h)
 * whose entries are the runs' first pages. It holds memory of the CPU's nearest node only.
 *
 * The fast path frees a single page without an atomic operation, so two CPUs that free one page at
 * once may both list it. Each therefore signs mm_page.cached_by first and reads the state second.
 * Only the last signature stands, and the other CPU panics when it comes to its copy.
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
SYNC_INLINE struct mm_stock *mm_bin_for(struct mm_cpu *cpu, size_t n, unsigned mobility)
{
    return n - 1 < MM_LONGEST_BIN ? &cpu->bins[mm_length_index(n) * MM_HINTS + mobility] : NULL;
}

/* The most pages that a bin of runs of n pages fetches or gives back at once. */
size_t mm_longest_batch(size_t n);

/* The runs that the bin should fetch now. */
size_t mm_bin_batch(const struct mm_stock *bin, size_t n);

/*
 * The run on top, if it has n pages and may be handed out; else NULL. What a flood of frees leaves
 * in a bin may not. It comes from all over memory, and each page that is used again keeps a block
 * from emptying. A bin is flooded if it overflows with an allowance of one longest batch or less,
 * which is all that a small machine allows. It then sets `idle` to MM_FLOODED, which stops the fast
 * path, and this call gives its pages back to the zones.
 */
#define MM_FLOODED UINT32_MAX
struct mm_page *mm_bin_top(struct mm_cpu *cpu, struct mm_stock *bin, size_t n);
void mm_bin_pop(const struct mm_cpu *cpu, struct mm_stock *bin);

/* False, with nothing done, if the bin's allowance is too small for such a run. After true, an
 * overflow may already have sent the run on to its zone. */
bool mm_bin_push(struct mm_cpu *cpu, struct mm_stock *bin, struct mm_run run);

/* The bin had to fetch those stretches, for runs of n pages. It keeps all runs but the first. */
void mm_bin_refill(struct mm_cpu *cpu, struct mm_stock *bin, size_t n,
                   const struct mm_fetched *fetched);

/* Gives back the bin's idle pages if `trim`, and else all. False: the budget is gone. */
bool mm_bin_sweep(struct mm_cpu *cpu, struct mm_stock *bin, bool trim);

/* Gives back the run that starts at `first`, if the CPU has lately cached it. */
bool mm_bins_release(struct mm_cpu *cpu, const struct mm_page *first);

#endif
