/*
 * The rule in mm/frames/stock.h, as callers see it in each kind of cache. Also objects of whole
 * pages, which adapt to the runs that a CPU has cached.
 */
#include "host-sim/lib/sim_private.h"
#include "mm/objects/magazine.h"
#include "tests/host/own_machine.h"

#include <stdatomic.h>
#include <string.h>

#define MIB         ((size_t)1 << 20)
#define WORKING_SET 1000  /* pages or objects, which one cache of this machine can hold */
#define FLOOD       30000 /* and more than it can */
#define BUFFERS     8
#define FIRST       5 /* pages, which is more than any size class holds */
#define LAST        64
#define EXCHANGES   1500

static void start(size_t bytes, unsigned cpus, const char *options)
{
    REQUIRE(sim_start(&(struct sim_config){.mem_bytes = bytes, .cpus = cpus, .args = options}) ==
            0);
}

static void stop(size_t free_pages)
{
    REQUIRE(mm_check() && mm_nr_free_pages() == free_pages);
    mm_drain();
    REQUIRE(mm_check() && mm_nr_free_pages() == free_pages && own_stats().cached_pages == 0);
    sim_stop();
}

/* Runs of so many pages, or with 0 pages, objects. An amount is in pages, or else in objects. */
struct kind {
    size_t pages;
    unsigned flags;
};

static void *items[FLOOD];

static size_t items_in(struct kind kind, size_t amount)
{
    return amount / max_size(kind.pages, 1);
}

static size_t longest_batch(struct kind kind)
{
    return MM_BATCH_MAX * max_size(kind.pages, 1);
}

/* What a stock keeps once it has lost its allowance: two batches of pages, or one magazine. */
static size_t little(struct kind kind)
{
    return kind.pages != 0 ? (size_t)2 * MM_BATCH_MAX : MM_PAGE_SIZE / sizeof(void *);
}

static struct mm_traffic traffic(struct kind kind, unsigned cpu)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(cpu, &stats));
    return kind.pages != 0 ? stats.pages : stats.objects;
}

static void take(struct kind kind, unsigned cpu, size_t amount)
{
    sim_act_as(cpu);
    for (size_t i = 0; i < items_in(kind, amount); i++) {
        items[i] =
            kind.pages != 0 ? mm_alloc_pages(kind.pages, kind.flags) : mm_kmalloc(64, kind.flags);
        REQUIRE(items[i] != NULL);
    }
    sim_act_as(0);
}

static void give(struct kind kind, unsigned cpu, size_t amount)
{
    sim_act_as(cpu);
    for (size_t i = 0; i < items_in(kind, amount); i++) {
        if (kind.pages != 0)
            mm_free_pages(items[i], kind.pages);
        else
            mm_kfree(items[i]);
    }
    sim_act_as(0);
}

/* Takes and frees on CPU 0. Returns the allocations that were no hits. */
static uint64_t cycle(struct kind kind, size_t amount)
{
    const struct mm_traffic before = traffic(kind, 0);
    take(kind, 0, amount);
    give(kind, 0, amount);
    const struct mm_traffic after = traffic(kind, 0);
    return (after.allocations - before.allocations) - (after.hits - before.hits);
}

static void warm_up(struct kind kind)
{
    for (unsigned round = 0; round < 4; round++)
        cycle(kind, WORKING_SET);
}

static void keeps_what_it_fetched(struct kind kind)
{
    REQUIRE(cycle(kind, WORKING_SET) >= WORKING_SET / longest_batch(kind));
    warm_up(kind);
    const uint64_t flushes = traffic(kind, 0).flushes;
    REQUIRE(cycle(kind, WORKING_SET) == 0 && traffic(kind, 0).flushes == flushes);
    REQUIRE(traffic(kind, 0).cached <= WORKING_SET + longest_batch(kind));
}

static void fetches_a_batch_at_most(struct kind kind)
{
    take(kind, 0, FLOOD);
    REQUIRE(traffic(kind, 0).cached < longest_batch(kind));
    REQUIRE(traffic(kind, 0).refills <= FLOOD / (MM_LEAST_ALLOWANCE / 2));
    give(kind, 0, FLOOD);
}

/* CPU 0 has earned a large allowance, and then frees what CPU 1 allocates. */
static void loses_its_allowance_to_a_surplus(struct kind kind)
{
    warm_up(kind);
    take(kind, 1, FLOOD);
    give(kind, 0, FLOOD);
    REQUIRE(traffic(kind, 0).cached <= little(kind));
    REQUIRE(traffic(kind, 0).flushes <= FLOOD / (MM_LEAST_ALLOWANCE / 8));
}

static void loses_its_allowance_to_a_trim(struct kind kind)
{
    warm_up(kind);
    mm_trim();
    REQUIRE(traffic(kind, 0).cached >= WORKING_SET);
    mm_trim();
    REQUIRE(traffic(kind, 0).cached == 0);
    take(kind, 1, WORKING_SET);
    give(kind, 0, WORKING_SET);
    REQUIRE(traffic(kind, 0).cached <= little(kind));
}

static void loses_its_allowance_to_a_drain(struct kind kind)
{
    warm_up(kind);
    mm_drain();
    take(kind, 1, WORKING_SET);
    give(kind, 0, WORKING_SET);
    REQUIRE(traffic(kind, 0).cached <= little(kind));
}

/* Of objects of that kind, when no other is cached. */
static size_t in_depots(struct kind kind)
{
    size_t count = 0;
    struct mm_cache_stats stats;
    for (unsigned i = 0; mm_get_cache_stats(i, &stats); i++)
        count += stats.cached_objects;
    return count - traffic(kind, 0).cached - traffic(kind, 1).cached;
}

/* A depot has to fetch when CPU 0 allocates, and overflows when CPU 1 frees more than that. */
static void depot_follows_the_rule(struct kind kind)
{
    if (kind.pages != 0)
        return;
    for (unsigned round = 0; round < 4; round++) {
        take(kind, 0, WORKING_SET);
        give(kind, 1, WORKING_SET);
    }
    REQUIRE(in_depots(kind) >= WORKING_SET / 2);
    take(kind, 0, FLOOD);
    give(kind, 1, FLOOD);
    REQUIRE(in_depots(kind) <= little(kind));
}

static void caches_follow_the_rule(const char *options)
{
    static const struct kind kinds[] = {
        {1, 0}, {1, MM_MOVABLE}, {4, MM_RECLAIMABLE}, {0, 0}, {0, MM_RECLAIMABLE}};
    static void (*const clauses[])(struct kind) = {keeps_what_it_fetched,
                                                   fetches_a_batch_at_most,
                                                   loses_its_allowance_to_a_surplus,
                                                   loses_its_allowance_to_a_trim,
                                                   loses_its_allowance_to_a_drain,
                                                   depot_follows_the_rule};
    for (size_t i = 0; i < SYNC_COUNT_OF(kinds) * SYNC_COUNT_OF(clauses); i++) {
        start(3072 * MIB, 2, options);
        const size_t free_pages = mm_nr_free_pages();
        clauses[i / SYNC_COUNT_OF(kinds)](kinds[i % SYNC_COUNT_OF(kinds)]);
        mm_drain();
        stop(free_pages);
    }
}

/* A sweep has got to a cache's second stock when that cache is destroyed between its steps. */
static void sweep_goes_on_at_the_next_cache(void)
{
    start(64 * MIB, 1, "");
    const size_t free_pages = mm_nr_free_pages();
    struct mm_cache *const doomed = mm_cache_create("doomed", 64, 0, NULL);
    struct mm_cache *const next = mm_cache_create("next", 64, 0, NULL);
    mm_cache_free(next, mm_cache_alloc(next, 0));
    struct mm_sweep sweep = {MM_SWEEP_MAGAZINES, .cache = doomed, .stock = 1,
                             .identity = doomed->identity, .generation = mm_cache_generation};
    REQUIRE(mm_cache_destroy(doomed) && traffic((struct kind){0}, 0).cached != 0);
    const struct mm_section pause = mm_pause(NULL);
    REQUIRE(mm_sweep_caches(pause.cpu, &sweep));
    mm_resume(pause);
    REQUIRE(traffic((struct kind){0}, 0).cached == 0 && mm_cache_destroy(next));
    stop(free_pages);
}

/* Every page of a buffer starts with its mark. */
struct buffer {
    char *start;
    size_t pages;
    char mark;
};

/* Returns whether the buffer moved. */
static bool grow(struct buffer *buffer, size_t pages)
{
    char *const old = buffer->start;
    REQUIRE((buffer->start = mm_krealloc(old, pages * MM_PAGE_SIZE, 0)) != NULL);
    for (size_t i = 0; i < pages; i++) {
        REQUIRE(i >= buffer->pages || buffer->start[i * MM_PAGE_SIZE] == buffer->mark);
        buffer->start[i * MM_PAGE_SIZE] = buffer->mark;
    }
    buffer->pages = pages;
    return old != NULL && old != buffer->start;
}

/* The frames behind it are free, or lie in this CPU's cache. */
static void lone_object_grows_in_place(const char *options)
{
    start(256 * MIB, 1, options);
    const size_t free_pages = mm_nr_free_pages();
    struct buffer buffer = {.mark = 1};
    grow(&buffer, LAST);
    for (unsigned round = 0; round < 3; round++) {
        for (size_t pages = FIRST; pages <= LAST; pages++)
            REQUIRE(!grow(&buffer, pages));
    }
    mm_kfree(buffer.start);
    stop(free_pages);
}

/* Whichever runs are cached, and the fewest bytes that need each number of pages. */
static void cached_runs_waste_a_quarter_at_most(const char *options)
{
    start(1024 * MIB, 1, options);
    const size_t free_pages = mm_nr_free_pages();
    size_t longer = 0;
    for (size_t pages = (size_t)4 * LAST; pages >= FIRST; pages--) {
        const size_t size = (pages - 1) * MM_PAGE_SIZE + 1;
        void *const object = mm_kmalloc(size, 0);
        REQUIRE(object != NULL && mm_ksize(object) >= size && mm_ksize(object) * 4 <= size * 5);
        longer += mm_ksize(object) > pages * MM_PAGE_SIZE;
        mm_kfree(object);
    }
    REQUIRE(longer != 0);
    stop(free_pages);
}

/* A buffer in this table holds a copy of its own record, behind its first mark. */
static _Atomic(char *) shelf[BUFFERS];

static void grow_and_pass_on(unsigned cpu, void *unused)
{
    (void)unused;
    for (size_t i = 0; i < EXCHANGES; i++) {
        _Atomic(char *) *const place = &shelf[(i / 3 + cpu) % BUFFERS];
        struct buffer buffer = {atomic_exchange(place, NULL), .mark = (char)(i % 100 + cpu)};
        if (buffer.start != NULL)
            memcpy(&buffer, buffer.start + sizeof(buffer), sizeof(buffer));
        grow(&buffer, max_size(FIRST, buffer.pages + buffer.pages / 4));
        memcpy(buffer.start + sizeof(buffer), &buffer, sizeof(buffer));
        mm_kfree(buffer.pages < LAST ? atomic_exchange(place, buffer.start) : buffer.start);
        if (i % 256 == cpu)
            mm_drain();
    }
}

static void objects_grow_on_any_cpu(const char *options)
{
    start(256 * MIB, 4, options);
    const size_t free_pages = mm_nr_free_pages();
    sim_run(grow_and_pass_on, NULL);
    for (size_t i = 0; i < BUFFERS; i++)
        mm_kfree(atomic_exchange(&shelf[i], NULL));
    stop(free_pages);
}

/* With the argument "threads", it runs only what is of use under ThreadSanitizer. */
int main(int argc, char **argv)
{
    static const char *const machines[] = {"zones=buddy", "zones=first-fit", "zones=best-fit"};
    const bool threads_only = argc == 2 && strcmp(argv[1], "threads") == 0;
    for (size_t i = 0; i < SYNC_COUNT_OF(machines); i++) {
        objects_grow_on_any_cpu(machines[i]);
        if (threads_only)
            continue;
        caches_follow_the_rule(machines[i]);
        lone_object_grows_in_place(machines[i]);
        cached_runs_waste_a_quarter_at_most(machines[i]);
    }
    if (!threads_only)
        sweep_goes_on_at_the_next_cache();
    return 0;
}
