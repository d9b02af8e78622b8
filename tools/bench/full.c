/*
 * What a page costs when all memory is file cache. Each CPU keeps its pages in a queue of its own,
 * and puts new ones in place of the oldest.
 */
#include "kernel/lib/machine.h"
#include "tools/bench/host.h"

#include <hartwood/stats.h>

#define CPUS         2
#define MEMORY       GIB
#define PAGES        (MEMORY / MM_PAGE_SIZE)
#define REPLACEMENTS PAGES /* on each CPU, to warm up and again to be timed */

/* Only its CPU uses a queue, since `shrink` runs on the thread that asked for a page. */
struct queue {
    _Alignas(2 * SYNC_CACHE_LINE) size_t oldest, next; /* they count on past the array's end */
    uint64_t nanoseconds;
    struct mm_page *pages[PAGES];
};

static struct queue queues[CPUS];
static _Thread_local struct queue *mine;

static void push(struct mm_page *page)
{
    if (SYNC_UNLIKELY(page == NULL))
        bench_out_of_memory(&bench_pages);
    mine->pages[mine->next++ % PAGES] = page;
}

static struct mm_page *pop(void)
{
    return mine->pages[mine->oldest++ % PAGES];
}

static size_t shrink(const struct mm_shortage *shortage, void *arg)
{
    (void)arg;
    const size_t count = min_size(shortage->pages, mine->next - mine->oldest);
    for (size_t i = 0; i < count; i++)
        mm_free_pages(pop(), 1);
    return count;
}

static void replace_through_shrink(void)
{
    for (size_t i = 0; i < REPLACEMENTS; i++)
        push(mm_alloc_pages(1, MM_MOVABLE | MM_INSIST));
}

static void replace_by_hand(void)
{
    for (size_t i = 0; i < REPLACEMENTS; i++) {
        mm_free_pages(pop(), 1);
        push(mm_alloc_pages(1, MM_MOVABLE | MM_INSIST));
    }
}

/* The kernel's own work, which the table subtracts from the other two. */
static void turn_the_queue(void)
{
    for (size_t i = 0; i < REPLACEMENTS; i++)
        push(pop());
}

static const struct way {
    const char *name;
    void (*replace)(void);
    size_t most_pages;
} ways[] = {
    {"full", replace_through_shrink, PAGES},
    {"half-empty", replace_by_hand, PAGES / 2},
    {"queue", turn_the_queue, PAGES / 2},
};

static void fill_queues(size_t most, bool shuffled)
{
    static struct mm_page *pages[PAGES];
    const size_t count = mm_alloc_page_batch(pages, most, MM_MOVABLE);
    uint64_t random = 1;
    for (size_t left = count; shuffled && left > 1; left--) {
        struct mm_page **const other = &pages[hartwood_random(&random) % left];
        struct mm_page *const last = pages[left - 1];
        pages[left - 1] = *other;
        *other = last;
    }
    for (size_t i = 0; i < count; i++) {
        mine = &queues[i * CPUS / count];
        push(pages[i]);
    }
}

static void empty_queues(void)
{
    for (mine = queues; mine != queues + CPUS; mine++) {
        while (mine->oldest != mine->next)
            mm_free_pages(pop(), 1);
    }
}

static void replace(unsigned cpu, void *arg)
{
    const struct way *const way = arg;
    mine = &queues[cpu];
    const uint64_t start = bench_busy_nanoseconds();
    way->replace();
    mine->nanoseconds = bench_busy_nanoseconds() - start;
}

static uint64_t pauses(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats.pause_lock.acquired;
}

static void take_turn(const char *label, struct way way, bool shuffled)
{
    bench_start_machine(MEMORY, CPUS, "");
    fill_queues(way.most_pages, shuffled);
    mm_set_hooks(&(struct mm_hooks){.shrink = shrink});
    const uint64_t before = pauses() + 1; /* counting them takes one */
    hartwood_run_on_all(replace, &way);
    hartwood_run_on_all(replace, &way);
    bench_sample(label, "pauses", pauses() - before);
    uint64_t nanoseconds = 0;
    for (unsigned cpu = 0; cpu < CPUS; cpu++)
        nanoseconds += queues[cpu].nanoseconds;
    bench_sample(label, way.name, 1000 * nanoseconds / (CPUS * REPLACEMENTS));
    empty_queues();
    bench_stop_machine();
}

void bench_full(void)
{
    for (unsigned shuffled = 0; shuffled <= 1; shuffled++) {
        char label[BENCH_LABEL_SIZE];
        if (!bench_row(label, "full/%s", shuffled ? "shuffled" : "in-order"))
            continue;
        for (unsigned round = 0; round < bench_rounds; round++) {
            for (size_t i = 0; i < SYNC_COUNT_OF(ways); i++)
                take_turn(label, ways[(round + i) % SYNC_COUNT_OF(ways)], shuffled);
        }
    }
}
