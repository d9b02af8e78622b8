/* The public calls for pages, on the live allocator. */
#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

static void take_exactly_n(void)
{
    const size_t before = mm_nr_free_pages();
    for (size_t n = 1; n <= 33; n++) {
        struct mm_page *const first = mm_alloc_pages(n, 0);
        if (!CHECK(first != NULL))
            return;
        CHECK(mm_nr_free_pages() == before - n);
        mm_free_pages(first, n);
    }
}

static void refuse_bad_requests(void)
{
    const struct mm_stats stats = machine_stats();
    const size_t lengths[] = {0, stats.total_pages + 1, (size_t)1 << 32,
                              SIZE_MAX / MM_PAGE_SIZE + 2, SIZE_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++)
        CHECK(!mm_alloc_pages(lengths[i], 0) && !mm_alloc_pages_aligned(lengths[i], 2, 0));
    const size_t alignments[] = {0, 3, 24, (size_t)1 << 63, SIZE_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(alignments); i++)
        CHECK(mm_alloc_pages_aligned(1, alignments[i], 0) == NULL);
    CHECK(mm_alloc_pages(1, MM_ZONE(stats.zones)) == NULL);
    CHECK(mm_alloc_pages(1, MM_NODE(MM_MAX_NODES)) == NULL);
    mm_free_pages(NULL, 0);
}

static void convert(void)
{
    struct mm_page *const first = mm_alloc_pages(5, 0);
    if (!CHECK(first != NULL))
        return;
    const char *const start = mm_page_address(first);
    CHECK((uintptr_t)start % MM_PAGE_SIZE == 0);
    for (size_t i = 0; i < 5; i++) {
        const struct mm_page *const page = page_after(first, i);
        CHECK(mm_page_to_pfn(page) == mm_page_to_pfn(first) + i);
        CHECK(mm_page_address(page) == start + i * MM_PAGE_SIZE);
        CHECK(mm_address_to_page(start + i * MM_PAGE_SIZE) == page);
        CHECK(mm_address_to_page(start + (i + 1) * MM_PAGE_SIZE - 1) == page);
    }
    CHECK(mm_pfn_to_page(UINT64_MAX) == NULL && mm_address_to_page(NULL) == NULL);
    mm_free_pages(first, 5);
}

/* Every way to cut a run in three. The middle goes first; the rest must stay the caller's. */
static void free_in_parts(void)
{
    const size_t n = 9, before = mm_nr_free_pages();
    for (size_t head = 0; head < n; head++) {
        for (size_t tail = 0; head + tail < n; tail++) {
            struct mm_page *const first = mm_alloc_pages(n, 0);
            if (!CHECK(first != NULL))
                return;
            mm_free_pages(page_after(first, head), n - head - tail);
            CHECK(mm_nr_free_pages() == before - head - tail);
            for (size_t i = 0; i < n; i++)
                CHECK(mm_page_refs(page_after(first, i)) == (i < head || i >= n - tail));
            mm_free_pages(first, head);
            mm_free_pages(page_after(first, n - tail), tail);
        }
    }
}

/* With only eight pages free, whatever is allocated must be neighbours. */
static void free_neighbours_at_once(void)
{
    struct mm_page *const first = mm_alloc_pages_aligned(8, 8, 0);
    if (!CHECK(first != NULL))
        return;
    struct hoard *const rest = hoard_all_but(0);
    mm_free_pages(first, 8);
    const size_t lengths[] = {4, 1, 2, 1};
    size_t taken = 0;
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++)
        taken += CHECK(mm_alloc_pages(lengths[i], 0) != NULL) ? lengths[i] : 0;
    if (taken == 8)
        mm_free_pages(first, 8);
    CHECK(mm_nr_free_pages() == 8);
    hoard_free(rest);
}

static void zero(void)
{
    for (size_t n = 1; n <= 5; n++) {
        for (unsigned round = 0; round < 2; round++) { /* the second gets the dirty pages */
            struct mm_page *const first = mm_alloc_pages(n, MM_ZERO);
            if (!CHECK(first != NULL))
                return;
            CHECK(bytes_are(mm_page_address(first), n * MM_PAGE_SIZE, 0));
            __builtin_memset(mm_page_address(first), 0xee, n * MM_PAGE_SIZE);
            mm_free_pages(first, n);
        }
    }
}

static void align(void)
{
    const size_t before = mm_nr_free_pages();
    for (unsigned zone = 0, zones = machine_stats().zones; zone < zones; zone++) {
        const size_t largest = min_size(zone_stats(zone).largest_block, 2048);
        for (size_t alignment = 1; 2 * alignment + 4 <= largest; alignment *= 2) {
            struct mm_page *const first = mm_alloc_pages_aligned(3, alignment, MM_ZONE(zone));
            if (!CHECK(first != NULL))
                return;
            CHECK(mm_page_to_pfn(first) % alignment == 0 && mm_nr_free_pages() == before - 3);
            mm_free_pages(first, 3);
        }
    }
}

static void count_references(void)
{
    const size_t before = mm_nr_free_pages();
    for (size_t n = 1; n <= 3; n += 2) {
        struct mm_page *const first = mm_alloc_pages(n, 0);
        if (!CHECK(first != NULL))
            return;
        struct mm_page *const page = page_after(first, n / 2);
        CHECK(mm_page_refs(page) == 1);
        mm_page_get(page);
        mm_page_get(page);
        CHECK(mm_page_refs(page) == 3);
        CHECK(!mm_page_put(page));
        CHECK(!mm_page_put(page));
        CHECK(mm_page_refs(page) == 1 && mm_nr_free_pages() == before - n);
        CHECK(mm_page_put(page));
        CHECK(mm_page_refs(page) == 0 && mm_nr_free_pages() == before - n + 1);
        for (size_t i = 0; i < n; i++)
            CHECK(i == n / 2 || mm_page_put(page_after(first, i)));
    }
}

static void get_and_put(unsigned cpu, void *page)
{
    (void)cpu;
    for (unsigned i = 0; i < 1000; i++) {
        mm_page_get(page);
        CHECK(!mm_page_put(page));
    }
    mm_page_get(page);
}

static void share_references(void)
{
    struct mm_page *const first = mm_alloc_pages(2, 0);
    if (!CHECK(first != NULL))
        return;
    hartwood_run_on_all(get_and_put, first);
    CHECK(mm_page_refs(first) == 1 + online_cpus());
    for (unsigned i = 0; i < online_cpus(); i++)
        CHECK(!mm_page_put(first));
    mm_free_pages(first, 2);
}

static void read_or_take_over(unsigned cpu, void *page)
{
    uint64_t *const word = mm_page_address(page);
    if (cpu != 0) {
        CHECK(*word == 0);
        CHECK(!mm_page_put(page));
        return;
    }
    for (unsigned long spins = 0; mm_page_refs(page) != 1; spins++)
        hartwood_port_relax(spins);
    *word = 1;
}

/* As in copy-on-write. ThreadSanitizer checks that the count alone orders the write. */
static void write_as_last_holder(void)
{
    struct mm_page *const page = mm_alloc_pages(1, MM_ZERO);
    if (!CHECK(page != NULL))
        return;
    for (unsigned i = 1; i < online_cpus(); i++)
        mm_page_get(page);
    hartwood_run_on_all(read_or_take_over, page);
    CHECK(mm_page_put(page));
}

const struct test page_tests[] = {
    {"pages.exactly-n", take_exactly_n},
    {"pages.bad-requests", refuse_bad_requests},
    {"pages.conversions", convert},
    {"pages.free-parts", free_in_parts},
    {"pages.free-neighbours", free_neighbours_at_once},
    {"pages.zero", zero},
    {"pages.aligned", align},
    {"pages.references", count_references},
    {"pages.shared-references", share_references},
    {"pages.last-holder", write_as_last_holder},
    {NULL, NULL},
};
