/* What a CPU learns from its callers: how many pages to cache, and which objects will grow. */
#include "sync/base.h"
#include "tests/host/own_machine.h"

#include <hartwood/sim.h>

#include <stdatomic.h>
#include <string.h>

#define MIB       ((size_t)1 << 20)
#define BURST     16384 /* pages */
#define BUFFERS   8
#define FIRST     5 /* pages, which is more than any size class holds */
#define LAST      64
#define EXCHANGES 1500

static struct mm_page *burst[BURST];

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

static struct mm_traffic page_traffic(void)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(0, &stats));
    return stats.pages;
}

/* Returns the refills that it took. */
static uint64_t take_and_free_burst(unsigned flags)
{
    const uint64_t before = page_traffic().refills;
    for (size_t i = 0; i < BURST; i++)
        REQUIRE((burst[i] = mm_alloc_pages(1, flags)) != NULL);
    for (size_t i = 0; i < BURST; i++)
        mm_free_pages(burst[i], 1);
    return page_traffic().refills - before;
}

static void page_cache_grows_until_drained(const char *options, unsigned flags)
{
    start(4096 * MIB, 1, options);
    const size_t free_pages = mm_nr_free_pages();
    /* A CPU that only takes pages gives no reason to cache more of them. */
    const uint64_t first = take_and_free_burst(flags);
    REQUIRE(first >= BURST / 256 && page_traffic().cached <= 1024);
    take_and_free_burst(flags);
    REQUIRE(take_and_free_burst(flags) <= first / 3 && page_traffic().cached <= 4096);
    REQUIRE(mm_check());
    mm_drain();
    REQUIRE(take_and_free_burst(flags) >= BURST / 256 && page_traffic().cached <= 1024);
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

static struct buffer buffers[BUFFERS];

/* In turn and a page at a time, so that each is in another's way. Returns the moves. */
static size_t grow_all(void)
{
    size_t moves = 0;
    for (size_t pages = FIRST; pages <= LAST; pages++) {
        for (size_t i = 0; i < BUFFERS; i++) {
            if (pages == FIRST)
                buffers[i] = (struct buffer){.mark = (char)(i + 1)};
            moves += grow(&buffers[i], pages);
        }
    }
    return moves;
}

static void free_all(unsigned cpu, void *freeing_cpu)
{
    for (size_t i = 0; cpu == *(const unsigned *)freeing_cpu && i < BUFFERS; i++)
        mm_kfree(buffers[i].start);
}

static void growing_objects_seldom_move(const char *options)
{
    start(1024 * MIB, 2, options);
    const size_t free_pages = mm_nr_free_pages();
    for (unsigned round = 0; round < 4; round++) {
        REQUIRE(grow_all() <= (size_t)5 * BUFFERS); /* about one for each doubling */
        REQUIRE(mm_nr_free_pages() == free_pages - (size_t)LAST * BUFFERS && mm_check());
        sim_run(free_all, &(unsigned){round / 3});
    }
    stop(free_pages);
}

static void headroom_is_free_memory(const char *options)
{
    start(256 * MIB, 1, options);
    const size_t free_pages = mm_nr_free_pages();
    struct buffer buffer = {.mark = 1};
    grow(&buffer, FIRST);
    grow(&buffer, LAST);
    REQUIRE(mm_ksize(buffer.start) == LAST * MM_PAGE_SIZE);
    uint8_t state;
    const uint64_t behind = pfn_of_address(buffer.start) + LAST;
    mm_get_page_states(behind, 1, &state);
    REQUIRE(state == MM_PAGE_CACHED);

    struct mm_page *const claimed = mm_claim_pages(behind, 1, 0);
    REQUIRE(claimed != NULL && grow(&buffer, LAST + 1));
    mm_free_pages(claimed, 1);
    mm_kfree(buffer.start);
    stop(free_pages);
}

/* The CPU's node has room for the object, but only the other node has room for headroom too. */
static void headroom_is_not_worth_a_worse_place(const char *options)
{
    const struct mm_range ranges[] = {frame_range(OWN_FIRST, OWN_FRAMES / 2, 1),
                                      frame_range(BORDER_PFN, OWN_FRAMES / 2, 0)};
    own_start((struct mm_config){ranges, .range_count = SYNC_COUNT_OF(ranges)}, options);
    const size_t pages = 32; /* few enough for this small machine to seek headroom */
    struct mm_page *const gap = mm_alloc_pages(pages, 0);
    struct buffer buffer = {.mark = 1};
    grow(&buffer, FIRST);
    while (mm_alloc_pages(1, MM_NODE(0)) != NULL) {
    }
    mm_free_pages(gap, pages);
    REQUIRE(grow(&buffer, pages) && buffer.start == mm_page_address(gap) && mm_check());
}

/* Whichever spares there are, and the fewest bytes that need each number of pages. */
static void spares_waste_a_quarter_at_most(const char *options)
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
        page_cache_grows_until_drained(machines[i], i == 0 ? MM_MOVABLE : 0);
        growing_objects_seldom_move(machines[i]);
        headroom_is_free_memory(machines[i]);
        spares_waste_a_quarter_at_most(machines[i]);
    }
    for (size_t i = 0; !threads_only && i < SYNC_COUNT_OF(machines); i++)
        headroom_is_not_worth_a_worse_place(machines[i]);
    sim_stop();
    return 0;
}
