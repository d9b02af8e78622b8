/* <hartwood/stats.h> against what the test itself has allocated. */
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/cpu.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

#define HUGE_PAGES ((size_t)512)

static void add_up(void)
{
    void *const object = mm_kmalloc(300, 0);
    const struct mm_stats machine = machine_stats();
    size_t total = 0, free_pages = 0, cached = 0, cached_by_cpus = 0;
    unsigned zones = 0, cpus = 0;
    for (struct mm_zone_stats zone; mm_get_zone_stats(zones, &zone); zones++) {
        CHECK(zone.end_pfn - zone.first_pfn >= zone.total_pages);
        CHECK(zone.largest_block <= zone.free_pages && zone.fragmentation <= 1000);
        CHECK(zone.lock.contended <= zone.lock.acquired);
        total += zone.total_pages;
        free_pages += zone.free_pages + zone.cached_pages;
        cached += zone.cached_pages;
    }
    for (struct mm_cpu_stats cpu; mm_get_cpu_stats(cpus, &cpu); cpus++) {
        CHECK(cpu.pages.hits <= cpu.pages.allocations);
        CHECK(cpu.objects.hits <= cpu.objects.allocations);
        cached_by_cpus += cpu.pages.cached;
    }
    CHECK(zones == machine.zones && cpus == machine.cpus && cpus == sync_cpu_count());
    CHECK(total == machine.total_pages && machine.slab_pages != 0);
    CHECK(free_pages == machine.free_pages && free_pages == mm_nr_free_pages());
    CHECK(cached == machine.cached_pages && cached == cached_by_cpus);
    CHECK(machine_stats().pause_lock.acquired > machine.pause_lock.acquired);
    mm_kfree(object);
}

/* 32 bytes a page, and an allowance for the bitmaps, small holes, tables and per-CPU data. */
static void keep_metadata_small(void)
{
    const struct mm_stats machine = machine_stats();
    const size_t per_page = HARTWOOD_DEBUG ? 80 : 34;
    const size_t tables = (size_t)machine.cpus * (2 + 2 * machine.zones) + 64;
    CHECK(machine.metadata_bytes > machine.cpus * sizeof(struct hartwood_cpu_area));
    CHECK(machine.metadata_bytes < machine.total_pages * per_page + tables * MM_PAGE_SIZE);
}

/* All that is free in the zone is one aligned 2 MiB block, and then 4 pages apart from it. */
static bool describe_blocks_of(unsigned zone)
{
    const size_t n = HUGE_PAGES + 8;
    struct mm_page *const first = mm_alloc_pages_aligned(n, HUGE_PAGES, MM_ZONE(zone));
    if (first == NULL)
        return false;
    struct hoard *rest = NULL;
    hoard_take(&rest, zone_stats(zone).free_pages, MM_ZONE(zone));
    mm_drain();
    struct mm_zone_stats stats = zone_stats(zone);
    CHECK(stats.free_pages == 0 && stats.largest_block == 0 && stats.fragmentation == 0);

    mm_free_pages(first, HUGE_PAGES);
    mm_free_pages(page_after(first, HUGE_PAGES + 4), 4);
    mm_drain();
    stats = zone_stats(zone);
    CHECK(stats.free_pages == HUGE_PAGES + 4 && stats.largest_block == HUGE_PAGES);
    CHECK(stats.fragmentation == 4000 / (HUGE_PAGES + 4));
    for (unsigned order = 0; order < MM_ORDERS; order++)
        CHECK(stats.blocks[order] == (order == 2 || order == 9));
    mm_free_pages(page_after(first, HUGE_PAGES), 4);
    hoard_free(rest);
    return true;
}

static void describe_free_blocks(void)
{
    bool any = false;
    for (unsigned zone = 0, zones = machine_stats().zones; zone < zones; zone++)
        any |= describe_blocks_of(zone);
    if (!any)
        suite_skip("no zone has a block of more than 2 MiB");
}

static void describe_cache(void)
{
    struct mm_cache *const cache = mm_cache_create("counted", 120, 0, NULL);
    if (!CHECK(cache != NULL))
        return;
    CHECK(cache_stats("counted").pages == 0);
    const struct mm_traffic before = cpu_stats(0).objects;
    void *objects[150];
    for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++)
        objects[i] = mm_cache_alloc(cache, 0);
    for (size_t i = 100; i < SYNC_COUNT_OF(objects); i++)
        mm_cache_free(cache, objects[i]);

    const struct mm_cache_stats stats = cache_stats("counted");
    CHECK(stats.object_size == 120 && stats.live_objects == 100 && stats.cached_objects != 0);
    CHECK(stats.live_objects + stats.cached_objects <= stats.total_objects);
    CHECK(stats.total_objects == stats.slabs * stats.objects_per_slab);
    CHECK(stats.pages == stats.slabs * stats.pages_per_slab);
    CHECK(stats.waste_bytes == stats.pages * MM_PAGE_SIZE - (size_t)100 * 120);
    const struct mm_traffic after = cpu_stats(0).objects;
    CHECK(after.allocations == before.allocations + SYNC_COUNT_OF(objects));
    CHECK(after.refills > before.refills);
    CHECK(after.hits - before.hits == SYNC_COUNT_OF(objects) - (after.refills - before.refills));

    for (size_t i = 0; i < 100; i++)
        mm_cache_free(cache, objects[i]);
    CHECK(mm_cache_destroy(cache));
}

static void free_chain(unsigned cpu, void *first)
{
    const uint64_t before = cpu_stats(cpu).remote_frees;
    for (void **object = first, **next; object != NULL; object = next) {
        next = *object;
        mm_kfree(object);
    }
    CHECK(cpu_stats(cpu).remote_frees > before);
}

/* More objects than the other CPU may keep, so it has to pass some on. */
static void count_remote_frees(void)
{
    if (last_online_cpu() == 0) {
        suite_skip("needs two CPUs");
        return;
    }
    void **chain = NULL;
    for (size_t i = min_size(mm_nr_free_pages() / 2, 600); i != 0; i--) {
        void **const object = mm_kmalloc(2000, 0);
        if (!CHECK(object != NULL))
            break;
        *object = chain;
        chain = object;
    }
    hartwood_run_on(last_online_cpu(), free_chain, chain);
}

static uint8_t state_of(uint64_t pfn)
{
    uint8_t state = UINT8_MAX;
    mm_get_page_states(pfn, 1, &state);
    return state;
}

static void tell_page_states(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    void *const small = mm_kmalloc(100, 0), *const large = mm_kmalloc(3 * MM_PAGE_SIZE, 0);
    if (!CHECK(page != NULL && small != NULL && large != NULL))
        return;
    const uint64_t pfn = mm_page_to_pfn(page);
    uint8_t states[4] = {0};
    mm_get_page_states(mm_page_to_pfn(mm_address_to_page(large)), 3, states);
    CHECK(bytes_are(states, 3, MM_PAGE_ALLOCATED) && states[3] == 0);
    CHECK(state_of(pfn) == MM_PAGE_ALLOCATED);
    CHECK(state_of(mm_page_to_pfn(mm_address_to_page(small))) == MM_PAGE_SLAB);
    CHECK(state_of(mm_page_to_pfn(mm_address_to_page(page))) == MM_PAGE_RESERVED);
    CHECK(state_of(UINT64_MAX / 2) == MM_PAGE_HOLE);

    mm_free_pages(page, 1);
    CHECK(!pages_are_cached() || state_of(pfn) == MM_PAGE_CACHED);
    mm_drain();
    CHECK(state_of(pfn) == MM_PAGE_FREE);
    mm_kfree(small);
    mm_kfree(large);
}

static void name_policies(void)
{
    CHECK(text_equal(mm_policy_name(MM_BUDDY), "buddy"));
    CHECK(text_equal(mm_policy_name(MM_FIRST_FIT), "first-fit"));
    CHECK(text_equal(mm_policy_name(MM_BEST_FIT), "best-fit"));
    CHECK(text_equal(mm_policy_name(MM_NEXT_FIT), "next-fit"));
    CHECK(mm_policy_name((enum mm_policy_id)UINT8_MAX) == NULL);
    for (enum mm_policy_id id = MM_BUDDY, parsed; mm_policy_name(id) != NULL; id++)
        CHECK(hartwood_parse_policy(mm_policy_name(id), &parsed) && parsed == id);
}

/* A refused mm_init must leave the running allocator as it was. */
static void survive_refused_init(void)
{
    struct mm_range range = {.start = MM_PAGE_SIZE};
    struct mm_config config = {0};
    const size_t total_pages = machine_stats().total_pages;
    CHECK(mm_init(&config) != NULL);
    config.cpu_areas = (struct hartwood_cpu_area *)sync_cpu_of(0);
    config.cpus = 1;
    CHECK(mm_init(&config) != NULL);
    config.ranges = &range;
    config.range_count = 1;
    CHECK(mm_init(&config) != NULL);
    CHECK(machine_stats().total_pages == total_pages);
}

static void do_nothing_without_debug(void)
{
    if (HARTWOOD_DEBUG) {
        suite_skip("needs DEBUG=0");
        return;
    }
    CHECK(mm_fail_nth(1) == 0);
    void *const object = mm_kmalloc(8, 0);
    CHECK(object != NULL && mm_report_leaks() == 0);
    mm_kfree(object);
}

const struct test stats_tests[] = {
    {"stats.sums", add_up},
    {"stats.metadata", keep_metadata_small},
    {"stats.free-blocks", describe_free_blocks},
    {"stats.cache", describe_cache},
    {"stats.remote-frees", count_remote_frees},
    {"stats.page-states", tell_page_states},
    {"setup.policy-names", name_policies},
    {"setup.refused", survive_refused_init},
    {"setup.debug-calls", do_nothing_without_debug},
    {NULL, NULL},
};
