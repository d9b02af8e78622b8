#include "mm/pages/spares.h"

#define SPARE_SHARE        64   /* of the memory, for all CPUs together */
#define SPARE_PAGES_MAX    8192 /* for one CPU */
#define LONGEST_SPARE      1024
#define EXACT_BINS_UP_TO   8
#define HITS_FOR_EACH_MISS 64
#define SPARES_TRIED       4 /* in a bin, before a request gives up */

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
    struct mm_page **spares;
    size_t longest;
};

static bool has_bin(size_t n)
{
    return n >= 2 && n <= LONGEST_SPARE;
}

static struct bin bin_of(struct mm_cpu *cpu, size_t n)
{
    size_t doublings = 0, leading = n - 1;
    for (; leading >= EXACT_BINS_UP_TO; leading /= 2)
        doublings++;
    return (struct bin){&cpu->spares[4 * doublings + leading - 1], (leading + 1) << doublings};
}

static uint32_t spare_state(const struct mm_cpu *cpu)
{
    return MM_USE_SPARE | cpu->sync.id << MM_USE_BITS;
}

static struct mm_run unlink_spare(struct mm_cpu *cpu, struct mm_page **bin, struct mm_page *first)
{
    mm_list_remove(bin, first);
    sync_store(&first->state, MM_USE_NONE);
    sync_store64(&cpu->spare_pages, sync_load64(&cpu->spare_pages) - first->spare.pages);
    return (struct mm_run){first, first->spare.pages};
}

OUT_OF_LINE bool mm_release_spare(struct mm_cpu *cpu, struct mm_page *page)
{
    if (page == NULL || sync_load(&page->state) != spare_state(cpu))
        return false;
    const struct mm_run run = unlink_spare(cpu, bin_of(cpu, page->spare.pages).spares, page);
    mm_zones_give(mm_span_in(mm_bank_of(page), run));
    return true;
}

/* The bins take turns, so lengths that are no longer asked for fade away. */
static void trim_spares(struct mm_cpu *cpu, size_t pages)
{
    while (sync_load64(&cpu->spare_pages) > pages)
        mm_release_spare(cpu, cpu->spares[cpu->spare_hand++ % MM_SPARE_BINS]);
}

struct mm_run mm_take_spare(struct mm_cpu *cpu, size_t n)
{
    const struct bin bin = has_bin(n) ? bin_of(cpu, n) : (struct bin){NULL, n};
    struct mm_page *first = bin.spares != NULL ? *bin.spares : NULL;
    for (unsigned tried = 0; first != NULL && tried < SPARES_TRIED;
         tried++, first = first->list.next) {
        if (first->spare.pages >= n) {
            cpu->pages.hits++;
            cpu->reused_spare = true;
            return unlink_spare(cpu, bin.spares, first);
        }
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

bool mm_keep_spare(struct mm_cpu *cpu, struct mm_span span)
{
    const struct mm_run run = mm_run_of(span);
    /* It must be what an ordinary request would get, and lie in one zone for the statistics. */
    if (!has_bin(run.pages) || run.pages > cpu->spare_limit / 2 ||
        mm_tier_of(mm_zone_of(run.first))->id != cpu->tiers[0] ||
        sync_load(&mm_huge_of(span.bank, span.pfn)->mobility) != MM_MOBILITY_UNMOVABLE)
        return false;
    struct mm_span within = span;
    mm_cut_at_zone(&within);
    if (within.end != span.end)
        return false;

    trim_spares(cpu, cpu->spare_limit - run.pages);
    run.first->spare.pages = run.pages;
    mm_list_push(bin_of(cpu, run.pages).spares, run.first);
    sync_store(&run.first->state, spare_state(cpu));
    sync_store64(&cpu->spare_pages, sync_load64(&cpu->spare_pages) + run.pages);
    return true;
}

bool mm_release_spares(struct mm_cpu *cpu)
{
    const bool found = sync_load64(&cpu->spare_pages) != 0;
    for (unsigned bin = 0; found && bin < MM_SPARE_BINS;)
        bin += !mm_release_spare(cpu, cpu->spares[bin]);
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
