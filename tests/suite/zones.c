/* Which zone and node a request is served from. tests/host/odd_nodes.c checks the distances. */
#include "kernel/lib/machine.h"
#include "mm/zones/nodes.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

static void follow_the_option(void)
{
    static const struct mm_zone_share usual[] = {
        {MM_BUDDY, 50}, {MM_BEST_FIT, 25}, {MM_FIRST_FIT, 25}};
    const struct hartwood_options *const options = suite_options();
    const struct mm_zone_share *const shares = options->zone_count != 0 ? options->zones : usual;
    const unsigned count = options->zone_count != 0 ? options->zone_count : SYNC_COUNT_OF(usual);

    for (unsigned first = 0, zones = machine_stats().zones; first < zones; first += count) {
        size_t node_pages = 0;
        for (unsigned i = 0; i < count; i++)
            node_pages += zone_stats(first + i).total_pages;
        for (unsigned i = 0; i < count; i++) {
            const struct mm_zone_stats zone = zone_stats(first + i);
            CHECK(zone.policy == shares[i].policy && zone.node == zone_stats(first).node);
            const size_t due = node_pages * shares[i].percent / 100;
            if (mm_machine.added_ranges == 0)
                CHECK(zone.total_pages - due <= 1);
            else /* added memory is dealt in whole 2 MiB blocks */
                CHECK(max_size(zone.total_pages, due) - min_size(zone.total_pages, due) <=
                      (size_t)512 * count);
        }
    }
}

static void serve_by_zone_and_node(void)
{
    for (unsigned zone = 0, zones = machine_stats().zones; zone < zones; zone++) {
        const struct mm_zone_stats stats = zone_stats(zone);
        if (stats.largest_block < 16)
            continue;
        const unsigned choices[] = {MM_ZONE(zone), MM_ZONE(zone) | MM_NODE(stats.node),
                                    MM_NODE(stats.node)};
        for (size_t i = 0; i < SYNC_COUNT_OF(choices); i++) {
            mm_kfree(mm_kmalloc(100, 0)); /* a cached object must not be the answer */
            void *const objects[] = {mm_kmalloc(100, choices[i]), mm_kmalloc(5000, choices[i])};
            for (size_t j = 0; j < SYNC_COUNT_OF(objects) && CHECK(objects[j] != NULL); j++) {
                const unsigned found = zone_of_object(objects[j]);
                CHECK(i == 2 ? zone_stats(found).node == stats.node : found == zone);
                mm_kfree(objects[j]);
            }
        }
        struct mm_page *const page = mm_alloc_pages(1, MM_ZONE(zone));
        if (CHECK(page != NULL && zone_of_page(page) == zone))
            mm_free_pages(page, 1);
        CHECK(mm_alloc_pages(1, MM_ZONE(zone) | MM_NODE(stats.node + 1)) == NULL);
    }
}

/* Fills whichever zone answers, and asks again: own node first, and each node's zones in order. */
static void fall_back_on(unsigned cpu, void *unused)
{
    (void)unused;
    const unsigned own_node = cpu_stats(cpu).node;
    struct hoard *hoard = NULL;
    mm_drain();
    for (struct mm_page *page; !suite_has_failed() && (page = mm_alloc_pages(1, 0)) != NULL;) {
        const unsigned zone = zone_of_page(page), node = zone_stats(zone).node;
        mm_free_pages(page, 1);
        struct mm_zone_stats other;
        for (unsigned i = 0; mm_get_zone_stats(i, &other); i++) {
            if (other.node == node ? i < zone : other.node == own_node)
                CHECK(other.free_pages + other.cached_pages == 0);
        }
        const struct mm_zone_stats stats = zone_stats(zone);
        CHECK(hoard_take(&hoard, stats.free_pages + stats.cached_pages, MM_ZONE(zone)) != 0);
        CHECK(mm_alloc_pages(1, MM_ZONE(zone)) == NULL);
    }
    CHECK(mm_nr_free_pages() == 0);
    hoard_free(hoard);
}

static void fall_back(void)
{
    struct hoard *const aside = hoard_all_but(64);
    hartwood_run_on(0, fall_back_on, NULL);
    hartwood_run_on(last_online_cpu(), fall_back_on, NULL);
    hoard_free(aside);
}

/* As policies.six-two-three, through the public calls. Runs of 3 pages are never cached. */
static void place_in_zone(unsigned zone)
{
    const struct mm_zone_stats stats = zone_stats(zone);
    if (stats.policy == MM_BUDDY || stats.largest_block < 20)
        return;
    const size_t n = suite_options()->no_page_caches ? 2 : 3;
    struct mm_page *const first = mm_alloc_pages(20, MM_ZONE(zone));
    if (!CHECK(first != NULL))
        return;
    struct hoard *rest = NULL;
    hoard_take(&rest, stats.free_pages - 20, MM_ZONE(zone));
    const size_t starts[] = {0, 8, 12, 20}, lengths[] = {n + 4, n, n + 1};
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++)
        mm_free_pages(page_after(first, starts[i]), lengths[i]);
    mm_drain();

    struct mm_page *const taken = mm_alloc_pages(n, MM_ZONE(zone));
    CHECK(taken != NULL && mm_page_to_pfn(taken) - mm_page_to_pfn(first) < 20);
    if (stats.policy == MM_FIRST_FIT || stats.policy == MM_BEST_FIT)
        CHECK(taken == page_after(first, stats.policy == MM_FIRST_FIT ? starts[0] : starts[1]));
    mm_free_pages(taken, taken != NULL ? n : 0);
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++)
        mm_free_pages(page_after(first, starts[i] + lengths[i]),
                      starts[i + 1] - starts[i] - lengths[i]);
    hoard_free(rest);
}

static void place_by_policy(void)
{
    for (unsigned zone = 0, zones = machine_stats().zones; zone < zones; zone++)
        place_in_zone(zone);
}

/* A misaligned pair that is freed must not come back from the cache as a buddy block. */
static void keep_buddy_alignment(void)
{
    for (unsigned zone = 0, zones = machine_stats().zones; zone < zones; zone++) {
        const struct mm_zone_stats stats = zone_stats(zone);
        for (size_t n = 2; stats.policy == MM_BUDDY && n <= 8 && 4 * n <= stats.largest_block;
             n *= 2) {
            struct mm_page *const first = mm_alloc_pages(2 * n, MM_ZONE(zone));
            if (!CHECK(first != NULL))
                return;
            mm_free_pages(page_after(first, 1), n);
            struct mm_page *const next = mm_alloc_pages(n, MM_ZONE(zone));
            if (CHECK(next != NULL)) {
                CHECK(mm_page_to_pfn(next) % n == 0);
                mm_free_pages(next, n);
            }
            mm_free_pages(first, 1);
            mm_free_pages(page_after(first, n + 1), n - 1);
        }
    }
}

const struct test zone_tests[] = {
    {"zones.shares", follow_the_option},
    {"zones.by-zone-and-node", serve_by_zone_and_node},
    {"zones.fallback", fall_back},
    {"zones.placement", place_by_policy},
    {"zones.buddy-alignment", keep_buddy_alignment},
    {NULL, NULL},
};
