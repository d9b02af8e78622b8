#include "mm/pages/spares.h"

#define SPARE_SHARE        64   /* of the memory, for all CPUs together */
#define SPARE_PAGES_MAX    8192 /* for one CPU */
#define LONGEST_SPARE      1024
#define EXACT_BINS_UP_TO   8
#define HITS_FOR_EACH_MISS 64
#define SPARES_TRIED       4 /* in a bin, before a request gives up */
#define HEADROOM_BIN       (MM_SPARE_BINS - 1)

void mm_limit_spares(struct mm_cpu *cpu)
{
    /* A debug build has its quarantine instead. */
    const bool keeps = !HARTWOOD_DEBUG && !mm_machine.shape.textbook;
    cpu->spare_limit =
        keeps ? min_size(mm_machine.total_pages / sync_cpu_count() / SPARE_SHARE, SPARE_PAGES_MAX)
              : 0;
}

/* One bin for each short length, and then four to each doubling. */
struct bin {
    unsigned index;
    size_t longest;
};

static bool has_bin(size_t n)
{
    return n >= 2 && n <= LONGEST_SPARE;
}

static struct bin bin_of(size_t n)
{
    const unsigned doublings = floor_log2((n - 1) | EXACT_BINS_UP_TO / 2) - 2;
    const size_t leading = (n - 1) >> doublings;
    return (struct bin){4 * doublings + (unsigned)leading - 1, (leading + 1) << doublings};
}

static uint32_t spare_state(const struct mm_cpu *cpu)
{
    return MM_USE_SPARE | cpu->sync.id << MM_USE_BITS;
}

static struct mm_run unlink_spare(struct mm_cpu *cpu, struct mm_page *first)
{
    mm_list_remove(&cpu->spares[first->spare.bin], first);
    sync_store(&first->state, MM_USE_NONE);
    sync_store64(&cpu->spare_pages, sync_load64(&cpu->spare_pages) - first->spare.pages);
    return (struct mm_run){first, first->spare.pages};
}

size_t mm_spare_length(const struct mm_cpu *cpu, const struct mm_page *page)
{
    return sync_load(&page->state) == spare_state(cpu) ? page->spare.pages : 0;
}

size_t mm_take_spare_at(struct mm_cpu *cpu, struct mm_page *page)
{
    return mm_spare_length(cpu, page) != 0 ? unlink_spare(cpu, page).pages : 0;
}

/* False if the bin is empty. */
SYNC_NOINLINE static bool release_from_bin(struct mm_cpu *cpu, unsigned bin)
{
    struct mm_page *const first = cpu->spares[bin];
    if (first != NULL)
        mm_zones_give(mm_span_in(mm_bank_of(first), unlink_spare(cpu, first)));
    return first != NULL;
}

/* The bins take turns, so lengths that are no longer asked for fade away. */
static void trim_spares(struct mm_cpu *cpu, size_t pages)
{
    while (sync_load64(&cpu->spare_pages) > pages)
        release_from_bin(cpu, cpu->spare_hand++ % MM_SPARE_BINS);
}

/* For a spare of n to `most` pages, from n's bin on. */
static struct mm_page *search_bins(const struct mm_cpu *cpu, unsigned bin, size_t n, size_t most)
{
    for (const unsigned last = bin_of(min_size(most, LONGEST_SPARE)).index; bin <= last; bin++) {
        struct mm_page *first = cpu->spares[bin];
        for (unsigned tried = 0; first != NULL && tried < SPARES_TRIED; tried++) {
            if (first->spare.pages >= n && first->spare.pages <= most)
                return first;
            first = first->list.next;
        }
    }
    return NULL;
}

struct mm_run mm_take_spare(struct mm_cpu *cpu, size_t n, bool any_longer)
{
    const struct bin bin = has_bin(n) ? bin_of(n) : (struct bin){HEADROOM_BIN, n};
    /* An object of n pages has more bytes than n - 1 pages hold, and may waste a quarter of them.
     */
    const size_t most = any_longer ? LONGEST_SPARE : max_size(n, (n - 1) * 5 / 4);
    struct mm_page *const first = has_bin(n) ? search_bins(cpu, bin.index, n, most) : NULL;
    if (first != NULL) {
        cpu->pages.hits++;
        cpu->reused_spare = true;
        return unlink_spare(cpu, first);
    }
    const uint64_t now = cpu->objects.hits + cpu->pages.hits;
    const bool misses_often = now - cpu->last_spare_miss < HITS_FOR_EACH_MISS;
    const size_t kept = sync_load64(&cpu->spare_pages);
    const bool thrives = cpu->reused_spare && kept > cpu->spare_limit / 4;
    cpu->last_spare_miss = now;
    cpu->reused_spare = false;
    /* Where misses are rare, more spares would gain little, so the new run replaces old ones. */
    if (!misses_often)
        trim_spares(cpu, kept - min_size(kept, n));
    return (struct mm_run){NULL, misses_often && thrives ? bin.longest : n};
}

/* A spare is what an ordinary request would get, and lies in one zone for the statistics. */
uint64_t mm_end_of_keepable(const struct mm_cpu *cpu, struct mm_span span)
{
    if (span.pfn == span.end || mm_tier_of(mm_cut_at_zone(&span))->id != cpu->tiers[0])
        return span.pfn;
    while (span.pfn < span.end &&
           sync_load(&mm_huge_of(span.bank, span.pfn)->mobility) == MM_MOBILITY_UNMOVABLE)
        span.pfn = mm_huge_end(span.pfn);
    return min_size(span.pfn, span.end);
}

static bool keep_in_bin(struct mm_cpu *cpu, struct mm_span span, unsigned bin)
{
    const struct mm_run run = mm_run_of(span);
    if (run.pages > cpu->spare_limit / 2 || mm_end_of_keepable(cpu, span) != span.end)
        return false;
    trim_spares(cpu, cpu->spare_limit - run.pages);
    run.first->spare.pages = (uint32_t)run.pages;
    run.first->spare.bin = bin;
    mm_list_push(&cpu->spares[bin], run.first);
    sync_store(&run.first->state, spare_state(cpu));
    sync_store64(&cpu->spare_pages, sync_load64(&cpu->spare_pages) + run.pages);
    return true;
}

bool mm_keep_spare(struct mm_cpu *cpu, struct mm_span span)
{
    const size_t n = span.end - span.pfn;
    return has_bin(n) && keep_in_bin(cpu, span, bin_of(n).index);
}

size_t mm_headroom_for(const struct mm_cpu *cpu, size_t n)
{
    return 2 * n <= min_size(LONGEST_SPARE, cpu->spare_limit / 2) ? n : 0;
}

void mm_keep_headroom(struct mm_cpu *cpu, struct mm_span span, size_t wanted)
{
    /* Or a few objects would tie up all the spares, and the others would get cold memory. */
    if (span.end - span.pfn > 2 * wanted &&
        mm_keep_spare(cpu, (struct mm_span){span.bank, span.pfn + wanted, span.end}))
        span.end = span.pfn + wanted;
    if (span.pfn < span.end && !keep_in_bin(cpu, span, HEADROOM_BIN))
        mm_zones_give(span);
}

struct mm_span mm_join_headroom(struct mm_cpu *cpu, struct mm_span span)
{
    if (cpu->spares[HEADROOM_BIN] == NULL || span.end == mm_bank_end(span.bank))
        return span;
    struct mm_page *const next = mm_bank_page(span.bank, span.end);
    if (mm_spare_length(cpu, next) != 0 && next->spare.bin == HEADROOM_BIN)
        span.end += unlink_spare(cpu, next).pages;
    return span;
}

bool mm_release_spares(struct mm_cpu *cpu)
{
    const bool found = sync_load64(&cpu->spare_pages) != 0;
    for (unsigned bin = 0; found && bin < MM_SPARE_BINS;)
        bin += !release_from_bin(cpu, bin);
    return found;
}

void mm_visit_spares(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                     void *arg)
{
    for (unsigned bin = 0; bin < MM_SPARE_BINS; bin++) {
        for (struct mm_page *first = cpu->spares[bin]; first != NULL; first = first->list.next) {
            if (first->zone == zone->id)
                visit((struct mm_run){first, first->spare.pages}, arg);
        }
    }
}
