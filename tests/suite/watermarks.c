/* The two marks of mm_hooks: the one that calls `low`, and the reserve. */
#include "tests/suite/file_cache.h"
#include "tests/suite/lists.h"

#define MARK    500
#define RESERVE 100

static struct {
    unsigned node; /* the plot's; every other node is out of memory */
    size_t calls, free_pages;
} seen;

static void note_low(unsigned node, void *arg)
{
    CHECK(arg == &seen);
    if (node == seen.node) {
        seen.calls++;
        const struct mm_stats stats = machine_stats(); /* a pause, so no gate can be held */
        seen.free_pages = stats.free_pages - stats.cached_pages;
    }
}

static void *link_object(void *list, size_t size, unsigned flags)
{
    void **const object = mm_kmalloc(size, flags);
    if (object != NULL)
        *object = list;
    return object;
}

static void free_objects(void *list)
{
    while (list != NULL) {
        void *const next = *(void **)list;
        mm_kfree(list);
        list = next;
    }
}

/* Takes pages or objects until a quarter of the mark is left, and gives them back. */
static void fall_and_recover(size_t pages, size_t bytes, unsigned flags)
{
    struct hoard *hoard = NULL;
    void *objects = NULL;
    seen.calls = 0;
    while (mm_estimate_free_pages() > MARK / 4 && !suite_has_failed()) {
        CHECK(pages != 0 ? hoard_take(&hoard, pages, flags) == pages
                         : (objects = link_object(objects, bytes, flags)) != NULL);
        CHECK(seen.calls == 1 || mm_estimate_free_pages() >= MARK);
    }
    CHECK(seen.calls == 1 && seen.free_pages < MARK);
    hoard_free(hoard);
    free_objects(objects);
    mm_drain();
}

static void watch(const struct plot *plot)
{
    seen.node = zone_stats(plot->zone).node;
    seen.calls = 0;
    mm_set_hooks(&(struct mm_hooks){.low = note_low, .arg = &seen, .low_pages = MARK});
}

static void fall_in_each_way(const struct plot *plot)
{
    watch(plot);
    fall_and_recover(1, 0, 0);
    fall_and_recover(1, 0, MM_MOVABLE | MM_TRY);
    fall_and_recover(4, 0, MM_RECLAIMABLE | MM_RESERVE);
    fall_and_recover(32, 0, MM_ZONE(plot->zone));
    fall_and_recover(0, 1000, 0);
    fall_and_recover(0, 30000, MM_TRY);
    mm_set_hooks(NULL);
}

static void low_once(void)
{
    in_one_plot(2, fall_in_each_way);
}

static void hover_at_the_mark(const struct plot *plot)
{
    const size_t above = plot->pages - MARK;
    watch(plot);
    if (plot_claim(plot, 0, above)) {
        CHECK(seen.calls == 0);
        for (size_t round = 0; round < 10 && plot_claim(plot, above, 1); round++) {
            CHECK(seen.calls == 1);
            plot_free(plot, above - 2, 3);
            mm_drain();
            plot_claim(plot, above - 2, 2);
        }
        plot_free(plot, 0, above);
        mm_drain();
        CHECK(plot_claim(plot, 0, plot->pages) && seen.calls == 2);
        plot_free(plot, 0, plot->pages);
    }
    mm_set_hooks(NULL);
}

static void low_hovering(void)
{
    in_one_plot(2, hover_at_the_mark);
}

static void guard_the_reserve(const struct plot *plot)
{
    file_cache_begin(plot, (struct mm_hooks){.reserve_pages = RESERVE}, NULL);
    void *const buffer = mm_kmalloc(8 * MM_PAGE_SIZE, 0);
    struct mm_cache *const cache = mm_cache_create("reserve", 3000, 0, NULL);
    const struct mm_stats before = machine_stats();
    file_cache_fill();
    CHECK(mm_nr_free_pages() == RESERVE && buffer != NULL && cache != NULL);

    struct mm_page *page;
    CHECK(mm_alloc_pages(1, MM_INSIST) == NULL && mm_alloc_pages(2, MM_RECLAIMABLE) == NULL);
    CHECK(mm_alloc_pages_below(1, 1, plot->first_pfn + plot->pages - 1, 0) == NULL);
    CHECK(mm_alloc_page_batch(&page, 1, MM_ZONE(plot->zone)) == 0);
    CHECK(mm_kmalloc(5 * MM_PAGE_SIZE, 0) == NULL && mm_cache_alloc(cache, 0) == NULL);
    CHECK(mm_krealloc(buffer, 10 * MM_PAGE_SIZE, 0) == NULL);
    const struct mm_stats after = machine_stats();
    CHECK(after.failures - before.failures == 8 && after.reserve_uses == before.reserve_uses);
    for (size_t frame = 0; frame < plot->pages; frame += RESERVE / 4)
        CHECK(mm_claim_pages(plot->first_pfn + frame, 1, 0) == NULL);
    CHECK(mm_nr_free_pages() == RESERVE);

    /* A request that takes from the reserve leaves none of it in a cache, for others to find. */
    for (size_t left = RESERVE; left != 0; left--) {
        CHECK(file_cache_admit(mm_alloc_pages(1, MM_MOVABLE | MM_RESERVE | MM_TRY), 1));
        CHECK(mm_alloc_pages(1, MM_MOVABLE | MM_TRY) == NULL);
    }
    CHECK(mm_alloc_pages(1, MM_RESERVE) == NULL);
    CHECK(machine_stats().reserve_uses - before.reserve_uses == RESERVE);
    mm_kfree(buffer);
    mm_cache_destroy(cache);
    file_cache_end();
}

static void reserve_kept(void)
{
    in_each_policy(1, guard_the_reserve);
}

static void use_the_reserve(const struct plot *plot)
{
    file_cache_begin(plot, (struct mm_hooks){.shrink = file_cache_shrink, .reserve_pages = RESERVE},
                     NULL);
    file_cache_fill();
    void *objects = NULL;
    for (size_t size = 100; size < 20000 && !suite_has_failed(); size *= 3)
        CHECK((objects = link_object(objects, size, MM_RESERVE | MM_INSIST)) != NULL);
    CHECK(hook_log.shrinks == 0 && mm_nr_free_pages() < RESERVE);

    /* Any other request has to fill it up again first. */
    mm_drain();
    CHECK(file_cache_admit(mm_alloc_pages(1, MM_MOVABLE | MM_INSIST), 1));
    CHECK(hook_log.shrinks != 0 && mm_nr_free_pages() >= RESERVE);
    free_objects(objects);
    file_cache_end();
}

static void reserve_used(void)
{
    in_one_plot(1, use_the_reserve);
}

const struct test watermark_tests[] = {
    {"low.once", low_once},
    {"low.hovering", low_hovering},
    {"reserve.kept", reserve_kept},
    {"reserve.used", reserve_used},
    {NULL, NULL},
};
