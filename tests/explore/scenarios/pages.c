/* Races on a zone, on the bitmap of held pages and on a page's references. */
#include "tests/explore/scenario.h"

/* CPU 0 refills and CPU 1 flushes its page cache, and both use a run that is too long for it. */

#define FLUSHED 3 /* one more than a cache holds */

static struct holding *singles[FLUSHED];

static void prepare_zone_batches(void)
{
    for (unsigned i = 0; i < FLUSHED; i++)
        singles[i] = take_pages(1, 0);
    mm_drain();
}

static void run_zone_batches(unsigned cpu)
{
    if (cpu == 0)
        take_pages(1, 0);
    for (unsigned i = 0; cpu == 1 && i < FLUSHED; i++)
        give_back(singles[i]);
    give_back(take_pages(3, 0));
}

static void verify_zone_batches(void)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(1, &stats));
    REQUIRE(stats.pages.flushes != 0 || HARTWOOD_DEBUG); /* whose quarantine holds them */
}

const struct scenario zone_batches = {
    .name = "zone-batches",
    .cpus = 2,
    .pages = 32,
    .cached_pages = 2,
    .preemptions = 3,
    .weak_preemptions = 2,
    .prepare = prepare_zone_batches,
    .run = run_zone_batches,
    .verify = verify_zone_batches,
};

/*
 * CPUs 0 and 1 each take a reference to the first page of a run, and then drop them all. CPU 2
 * frees the rest of the run, whose bits share a word with that page's.
 */

static struct mm_page *shared;
static unsigned gets, last_puts;

static void prepare_page_references(void)
{
    shared = mm_alloc_pages(3, 0);
    REQUIRE(shared != NULL);
}

static void run_page_references(unsigned cpu)
{
    if (cpu == 2) {
        mm_free_pages(mm_pfn_to_page(mm_page_to_pfn(shared) + 1), 2);
        return;
    }
    mm_page_get(shared);
    if (++gets == 2) /* nobody needs the allocation's own reference any more */
        REQUIRE(!mm_page_put(shared));
    const bool was_last = mm_page_put(shared);
    last_puts += was_last;
}

static void verify_page_references(void)
{
    REQUIRE(last_puts == 1 && mm_page_refs(shared) == 0);
}

const struct scenario page_references = {
    .name = "page-references",
    .cpus = 3,
    .pages = 24,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_page_references,
    .run = run_page_references,
    .verify = verify_page_references,
};

/* CPU 0 takes the first extra reference to a page of a run, and CPU 1 checks the allocator. */

static void prepare_reference_checked(void)
{
    shared = mm_alloc_pages(3, 0);
    REQUIRE(shared != NULL);
}

static void run_reference_checked(unsigned cpu)
{
    if (cpu == 0)
        mm_page_get(shared);
    else
        REQUIRE(mm_check());
}

static void verify_reference_checked(void)
{
    REQUIRE(!mm_page_put(shared));
    mm_free_pages(shared, 3);
}

const struct scenario reference_checked = {
    .name = "reference-checked",
    .cpus = 2,
    .pages = 24,
    .preemptions = 3,
    .weak_preemptions = 1,
    .prepare = prepare_reference_checked,
    .run = run_reference_checked,
    .verify = verify_reference_checked,
};

/* Two CPUs take a page's first extra references at once. It is a single page, or one of a run. */

static size_t run_pages;

static void choose_length(void)
{
    run_pages = 1 + 2 * schedule_choose(2);
    shared = mm_alloc_pages(run_pages, MM_MOVABLE);
    REQUIRE(shared != NULL);
}

static struct mm_page *last_of_run(void)
{
    return mm_pfn_to_page(mm_page_to_pfn(shared) + run_pages - 1);
}

static void run_first_references(unsigned cpu)
{
    (void)cpu;
    mm_page_get(last_of_run());
}

static void verify_first_references(void)
{
    REQUIRE(mm_page_refs(last_of_run()) == 3);
    REQUIRE(!mm_page_put(last_of_run()) && !mm_page_put(last_of_run()));
    mm_free_pages(shared, run_pages);
}

const struct scenario first_references = {
    .name = "first-references",
    .cpus = 2,
    .pages = 24,
    .preemptions = 3,
    .weak_preemptions = 2,
    .choose = choose_length,
    .run = run_first_references,
    .verify = verify_first_references,
};

/*
 * Three CPUs read a page that they share, and drop their references. The last to do so allocates it
 * again. Before that, CPU 2 writes to the page if it sees that it is the only holder left.
 */

static void prepare_last_holder(void)
{
    shared = mm_alloc_pages(1, 0);
    REQUIRE(shared != NULL);
    mm_page_get(shared);
    mm_page_get(shared);
}

static void run_last_holder(unsigned cpu)
{
    const void *const contents = mm_page_address(shared);
    memory_read(contents, 1);
    if (cpu == 2 && mm_page_refs(shared) == 1)
        memory_write(contents, 1);
    if (mm_page_put(shared))
        take_pages(1, 0);
}

const struct scenario last_holder = {
    .name = "last-holder",
    .cpus = 3,
    .pages = 32,
    .cached_pages = 2,
    .preemptions = 2,
    .weak_preemptions = 2,
    .prepare = prepare_last_holder,
    .run = run_last_holder,
};
