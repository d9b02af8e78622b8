/* How the time of a full compaction grows with the memory. No page's contents are touched. */
#include "tools/bench/host.h"

#include <hartwood/stats.h>

#define CPUS        4
#define LEAST_KEPT  20 /* percent of a block; each block keeps a random share between these */
#define MOST_KEPT   80
#define ROUND_SHARE 3 /* a round is long, so the table takes one for every so many */

/* The first page of each run, or NULL. Its owner word is its place here. */
static struct mm_page **runs;

static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    (void)n;
    (void)arg;
    runs[mm_page_owner(from)] = to;
    return true;
}

/* Fills memory with movable runs, and frees some of those in each block. Returns how many it took.
 */
static size_t fragment(size_t length)
{
    size_t count = 0;
    while ((runs[count] = mm_alloc_pages_aligned(length, length, MM_MOVABLE)) != NULL)
        count++;
    uint64_t random = 1;
    for (size_t i = 0; i < count; i++) {
        uint64_t block = mm_page_to_pfn(runs[i]) / BENCH_HUGE_PAGES;
        const unsigned kept = LEAST_KEPT + hartwood_random(&block) % (MOST_KEPT - LEAST_KEPT + 1);
        if (hartwood_random(&random) % 100 < kept) {
            mm_page_set_owner(runs[i], i);
        } else {
            mm_free_pages(runs[i], length);
            runs[i] = NULL;
        }
    }
    mm_drain();
    return count;
}

static void compact(const char *label, size_t bytes, size_t length)
{
    bench_start_machine(bytes, CPUS, "");
    const size_t list_bytes = bytes / MM_PAGE_SIZE / length * sizeof(*runs);
    runs = bench_take_scratch(list_bytes);
    const size_t count = fragment(length);
    mm_set_hooks(&(struct mm_hooks){.move = move});

    const uint64_t start = bench_busy_nanoseconds();
    const size_t won = mm_compact(SIZE_MAX);
    bench_sample(label, "nanoseconds", bench_busy_nanoseconds() - start);
    bench_sample(label, "won", won * BENCH_HUGE_PAGES);
    struct mm_stats stats;
    mm_get_stats(&stats);
    bench_sample(label, "free", stats.free_pages);
    bench_sample(label, "moved", stats.moved_pages);

    for (size_t i = 0; i < count; i++) {
        if (runs[i] != NULL)
            mm_free_pages(runs[i], length);
    }
    bench_give_scratch(runs, list_bytes);
    bench_stop_machine();
}

void bench_compaction(void)
{
    for (size_t length = 1; length <= 8; length *= 8) {
        for (unsigned round = 0; round < bench_rounds; round += ROUND_SHARE) {
            for (size_t gib = 1; gib <= 16; gib *= 16) {
                char label[BENCH_LABEL_SIZE];
                if (bench_row(label, "compaction/%zu-page/%zu", length, gib))
                    compact(label, gib * GIB, length);
            }
        }
    }
}
