/* Requests for given frames, below a limit, in batches, and with a shrinker behind them. */
#include "kernel/lib/machine.h"
#include "tests/suite/lists.h"
#include "tests/suite/plot.h"

#define BATCH 600 /* more than one stay inside the gate, and than a cache holds */

static void cache_pages(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE);
    mm_free_pages(page, page != NULL);
}

static void claim_frames(const struct plot *plot)
{
    const uint64_t first = plot->first_pfn;
    if (!plot_claim(plot, 37, 100))
        return;
    pattern_write(mm_page_address(plot_page(plot, 37)), 100 * MM_PAGE_SIZE, 7);
    CHECK(mm_claim_pages(first + 30, 8, 0) == NULL && mm_claim_pages(first + 136, 8, 0) == NULL);
    CHECK(mm_claim_pages(first, 200, MM_INSIST) == NULL && mm_claim_pages(first, 0, 0) == NULL);
    CHECK(mm_claim_pages(first, SIZE_MAX, 0) == NULL && mm_claim_pages(UINT64_MAX, 2, 0) == NULL);
    CHECK(mm_claim_pages(first, 1, MM_ZONE(plot->zone + 1)) == NULL);
    CHECK(mm_nr_free_pages() == plot->pages - 100);
    CHECK(pattern_holds(mm_page_address(plot_page(plot, 37)), 100 * MM_PAGE_SIZE, 7));
    plot_free(plot, 37, 100);

    /* Whatever other CPUs and slabs have cached is free too. */
    mm_kfree(mm_kmalloc(3000, 0));
    hartwood_run_on(last_online_cpu(), cache_pages, NULL);
    if (CHECK(mm_claim_pages(first, plot->pages, MM_ZERO) == plot_page(plot, 0))) {
        CHECK(bytes_are(mm_page_address(plot_page(plot, 37)), 100 * MM_PAGE_SIZE, 0));
        plot_free(plot, 0, plot->pages);
    }
}

static void claim(void)
{
    in_each_policy(1, claim_frames);
}

/* A zone's own policy could seem able to serve this, and buddy cannot. */
static void claim_whole_zones(void)
{
    struct mm_zone_stats zone;
    size_t tried = 0;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        if (zone.total_pages == 0 || zone.free_pages != zone.end_pfn - zone.first_pfn)
            continue;
        struct mm_page *const first = mm_claim_pages(zone.first_pfn, zone.total_pages, MM_ZONE(i));
        if (CHECK(first == mm_pfn_to_page(zone.first_pfn)))
            mm_free_pages(first, zone.total_pages);
        tried++;
    }
    if (tried == 0)
        suite_skip("no zone is wholly free and without holes");
}

static void stay_below(const struct plot *plot)
{
    const uint64_t first = plot->first_pfn;
    CHECK(mm_alloc_pages_below(1, 1, 0, 0) == NULL && mm_alloc_pages_below(1, 1, first, 0) == NULL);
    CHECK(mm_alloc_pages_below(0, 1, UINT64_MAX, 0) == NULL);
    CHECK(mm_alloc_pages_below(1, 3, UINT64_MAX, 0) == NULL);
    if (!plot_claim(plot, 0, 3))
        return;
    CHECK(mm_alloc_pages_below(10, 8, first + 17, 0) == NULL);
    if (CHECK(mm_alloc_pages_below(10, 8, first + 18, 0) == plot_page(plot, 8)))
        plot_free(plot, 8, 10);

    /* Every page below the limit, and not one more, though the caches hold others. */
    cache_pages(0, NULL);
    size_t count = 0;
    for (const struct mm_page *page;
         (page = mm_alloc_pages_below(1, 1, first + 40, MM_MOVABLE)) != NULL; count++)
        CHECK(plot_frame(plot, page) < 40);
    if (CHECK(count == 37))
        plot_free(plot, 0, 40);
}

static void below(void)
{
    in_each_policy(1, stay_below);
}

static void check_batch(struct mm_page **pages, size_t count, unsigned flags)
{
    const size_t free_before = mm_nr_free_pages();
    if (!CHECK(mm_alloc_page_batch(pages, count, flags) == count))
        return;
    CHECK(mm_nr_free_pages() == free_before - count);
    for (size_t i = 0; i < count; i++) {
        CHECK(mm_page_refs(pages[i]) == 1 && mm_page_owner(pages[i]) == 0);
        CHECK(!(flags & MM_ZERO) || bytes_are(mm_page_address(pages[i]), 8, 0));
        mm_page_set_owner(pages[i], i + 1);
        pattern_write(mm_page_address(pages[i]), MM_PAGE_SIZE, i + 1);
    }
    for (size_t i = 0; i < count; i++)
        CHECK(pattern_holds(mm_page_address(pages[i]), MM_PAGE_SIZE, i + 1));
    mm_free_page_batch(pages, count);
    CHECK(mm_nr_free_pages() == free_before);
}

static struct mm_page *batch_pages[2 * BLOCK_FRAMES + 1];

static void free_batch_of_all(unsigned cpu, void *count)
{
    (void)cpu;
    mm_free_page_batch(batch_pages, *(const size_t *)count);
}

static void take_batches(const struct plot *plot)
{
    const unsigned flags[] = {0, MM_ZERO, MM_MOVABLE, MM_RECLAIMABLE | MM_ZERO,
                              MM_ZONE(plot->zone)};
    for (size_t i = 0; i < SYNC_COUNT_OF(flags); i++) {
        check_batch(batch_pages, BATCH, flags[i]);
        check_batch(batch_pages, i, flags[i]);
    }
    CHECK(mm_alloc_page_batch(NULL, 0, 0) == 0);
    CHECK(mm_alloc_page_batch(batch_pages, 1, MM_ZONE(plot->zone + 1)) == 0);

    /* Fewer only when memory runs out. Another CPU frees them, of all kinds in one batch. */
    hartwood_run_on(last_online_cpu(), cache_pages, NULL);
    size_t count = 0;
    for (size_t i = 0; i < 100; i++)
        count += mm_alloc_page_batch(batch_pages + count, 2, flags[i % SYNC_COUNT_OF(flags)]);
    batch_pages[plot->pages] = plot_page(plot, 0);
    count += mm_alloc_page_batch(batch_pages + count, SYNC_COUNT_OF(batch_pages) - count, 0);
    CHECK(count == plot->pages && batch_pages[count] == plot_page(plot, 0));
    hartwood_run_on(last_online_cpu(), free_batch_of_all, &count);
}

static void batches(void)
{
    in_each_policy(2, take_batches);
}

/* Holds the frames of a plot from `next` on, and frees them in order. */
struct store {
    const struct plot *plot;
    size_t next, end; /* it frees none from `end` on */
    size_t ration;    /* pages for each call, at most */
    size_t calls, first_asked;
};

static size_t shrink_store(size_t pages, void *arg)
{
    struct store *const store = arg;
    const size_t call = ++store->calls;
    store->first_asked = call == 1 ? pages : store->first_asked;
    CHECK(pages != 0 && mm_alloc_pages(BLOCK_FRAMES, MM_INSIST) == NULL && store->calls == call);

    const size_t freed = min_size(store->ration, store->end - store->next);
    for (size_t i = 0; i < freed; i++)
        plot_free(store->plot, store->next++, 1);
    return freed;
}

static void shrink_while_it_helps(const struct plot *plot)
{
    struct store store = {plot, .end = 40, .ration = 3};
    if (!plot_claim(plot, 0, plot->pages))
        return;
    mm_set_shrinker(shrink_store, &store);
    CHECK(mm_alloc_pages(1, 0) == NULL && mm_compact(1) == 0 && store.calls == 0);

    CHECK(mm_alloc_pages(8, MM_INSIST) == plot_page(plot, 0));
    CHECK(store.calls == 3 && store.first_asked >= 8 && store.first_asked < plot->pages);
    CHECK(mm_alloc_pages(1, MM_INSIST) == plot_page(plot, 8) && store.calls == 3);
    CHECK(mm_alloc_pages(1, MM_INSIST | MM_TRY) != NULL && store.calls == 4);
    CHECK(mm_alloc_page_batch(batch_pages, 5, MM_INSIST) == 5 && store.calls == 5);

    /* Nine calls free the last 25 pages, and the tenth, which frees none, ends it. */
    CHECK(mm_alloc_pages(64, MM_INSIST) == NULL && store.calls == 15 && store.next == 40);
    plot_claim(plot, 15, 25);

    store.end = plot->pages / 2;
    void *const object = mm_kmalloc(5 * MM_PAGE_SIZE, MM_INSIST);
    CHECK(object != NULL && store.next <= 40 + 9);
    mm_kfree(object);

    mm_set_shrinker(NULL, NULL);
    store.calls = 0;
    CHECK(mm_alloc_pages(64, MM_INSIST) == NULL && store.calls == 0);
    plot_free(plot, 0, 40);
    plot_free(plot, store.next, plot->pages - store.next);
}

static void shrinker(void)
{
    in_each_policy(1, shrink_while_it_helps);
}

static size_t boast(size_t pages, void *calls)
{
    ++*(size_t *)calls;
    return pages;
}

static void outlast_boasting(const struct plot *plot)
{
    size_t calls = 0;
    mm_set_shrinker(boast, &calls);
    if (plot_claim(plot, 0, plot->pages)) {
        CHECK(mm_alloc_pages(1, MM_INSIST) == NULL && calls != 0 && calls < 64);
        plot_free(plot, 0, plot->pages);
    }
    mm_set_shrinker(NULL, NULL);
}

static void shrinker_that_frees_nothing(void)
{
    in_one_plot(1, outlast_boasting);
}

/* No number may wrap into a zone or node that exists, or into another flag. */
static void large_zone_numbers(void)
{
    _Static_assert((MM_ZONE(4095) & MM_NODE(4095)) == 0 && MM_ZONE(4095) != 0, "still constants");
    static const volatile uint64_t numbers[] = {4094,       4095,       4096,       8191,
                                                1ULL << 24, 1ULL << 32, UINT32_MAX, UINT64_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(numbers); i++) {
        const unsigned zone = MM_ZONE(numbers[i]), node = MM_NODE(numbers[i]);
        CHECK(zone == MM_ZONE(4095) && node == MM_NODE(4095));
        CHECK(mm_alloc_pages(1, zone) == NULL && mm_alloc_pages(1, node) == NULL);
        CHECK(mm_kmalloc(8, zone) == NULL && mm_kmalloc(8, node) == NULL);
    }
    CHECK(mm_alloc_pages(1, MM_ZONE(4096)) == NULL && mm_alloc_pages(1, MM_NODE(-1)) == NULL);
    unsigned number = 0;
    CHECK(MM_ZONE(number++) == MM_ZONE(0) && number == 1);
}

const struct test request_tests[] = {
    {"requests.claim", claim},
    {"requests.claim-whole-zones", claim_whole_zones},
    {"requests.below", below},
    {"requests.batches", batches},
    {"requests.shrinker", shrinker},
    {"requests.shrinker-that-frees-nothing", shrinker_that_frees_nothing},
    {"requests.large-zone-numbers", large_zone_numbers},
    {NULL, NULL},
};
