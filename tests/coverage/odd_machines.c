/* mm_init on configurations that it must refuse, and on memory maps that sim_start never makes. */
#include "host-sim/lib/sim_private.h"
#include "sync/base.h"
#include "tests/require.h"

#include <hartwood/stats.h>

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define PAGE(n) ((uint64_t)(n) * MM_PAGE_SIZE)
#define MAP_END PAGE(20000)
#define RANGES(...)                                                                                \
    .ranges = (const struct mm_range[]){__VA_ARGS__},                                              \
    .range_count = sizeof((const struct mm_range[]){__VA_ARGS__}) / sizeof(struct mm_range)
#define ORDINARY RANGES({0, PAGE(500), 0})

static struct hartwood_cpu_area areas[2];
static char *memory; /* physical address 0 */

/* Fills in what a case leaves at zero. */
static const char *start(struct mm_config config)
{
    config.cpu_areas = areas;
    config.cpus = config.cpus != 0 ? config.cpus : SYNC_COUNT_OF(areas);
    config.direct_map_offset += (uintptr_t)memory;
    return mm_init(&config);
}

static bool says(const char *error, const char *words)
{
    return error != NULL && strstr(error, words) != NULL;
}

#define REFUSED(words, ...) REQUIRE(says(start((struct mm_config){__VA_ARGS__}), words))

static void refuse_bad_configurations(void)
{
    REQUIRE(says(mm_init(&(struct mm_config){ORDINARY, .cpus = 1}), "cpu_areas"));
    REQUIRE(says(mm_init(&(struct mm_config){ORDINARY, .cpu_areas = areas}), "1 to 64"));
    REFUSED("1 to 64", ORDINARY, .cpus = 65);
    REFUSED("CPU's node", ORDINARY, .cpu_nodes = (const uint8_t[]){0, MM_MAX_NODES});

    const struct mm_zone_share shares[9] = {{MM_BUDDY, 60}, {MM_BEST_FIT, 60}, {UINT8_MAX, 0}};
    REFUSED("1 to 8 zones", ORDINARY, .zone_count = 1);
    REFUSED("1 to 8 zones", ORDINARY, .zones = shares, .zone_count = 9);
    REFUSED("add up to 100", ORDINARY, .zones = shares, .zone_count = 1);
    REFUSED("add up to 100", ORDINARY, .zones = shares, .zone_count = 2);
    REFUSED("unknown policy", ORDINARY, .zones = shares, .zone_count = 3);
    REQUIRE(mm_policy_name(shares[2].policy) == NULL);

    REFUSED("no memory ranges", .range_count = 1);
    REFUSED("no memory ranges", .ranges = &(struct mm_range){0});
    REFUSED("direct_map_offset", ORDINARY, .direct_map_offset = 8);
    REFUSED("ends before", RANGES({PAGE(2), PAGE(1), 0}));
    REFUSED("overlap", RANGES({0, PAGE(500), 0}, {PAGE(499), PAGE(900), 0}));
    REFUSED("overlap", RANGES({PAGE(500), PAGE(900), 0}, {0, PAGE(9), 0}, {PAGE(9), PAGE(501), 1}));
    REFUSED("range's node", RANGES({0, PAGE(500), MM_MAX_NODES}));
    REFUSED("16 TiB", RANGES({0, (uint64_t)16 << 40, 0}));
    REFUSED("too little memory", RANGES({0, PAGE(2), 0}));
    REFUSED("too little memory", RANGES({1, PAGE(1), 0}));
}

/* Whether the ranges cover all of the frame's bytes. */
static bool is_given(const struct mm_config *config, uint64_t pfn)
{
    uint64_t covered = PAGE(pfn);
    for (size_t i = 0; i < config->range_count * config->range_count; i++) {
        const struct mm_range range = config->ranges[i % config->range_count];
        if (range.start <= covered && covered < range.end)
            covered = range.end;
    }
    return covered >= PAGE(pfn + 1);
}

static size_t take_and_free_every_page(const struct mm_config *config)
{
    static struct mm_page *pages[MAP_END / MM_PAGE_SIZE];
    size_t count = 0;
    while ((pages[count] = mm_alloc_pages(1, MM_ZERO)) != NULL) {
        const uint64_t pfn = mm_page_to_pfn(pages[count]);
        REQUIRE(is_given(config, pfn) && mm_page_address(pages[count]) == memory + PAGE(pfn));
        REQUIRE(mm_pfn_to_page(pfn) == pages[count++]);
    }
    REQUIRE(mm_check());
    for (size_t i = 0; i < count; i++)
        mm_free_pages(pages[i], 1);
    return count;
}

/* Most of them lie outside the bank that the fast paths know. */
static void take_and_free_every_object(void)
{
    struct mm_cache *const cache = mm_cache_create("link", 900, 0, NULL);
    void *chain = NULL;
    for (void **link; (link = mm_cache_alloc(cache, 0)) != NULL; chain = link) {
        link[0] = chain;
        link[1] = mm_kmalloc(2000, 0);
    }
    while (chain != NULL) {
        void **const link = chain;
        chain = link[0];
        mm_kfree(link[1]);
        mm_cache_free(cache, link);
    }
    REQUIRE(mm_cache_destroy(cache));
}

/* Every whole page that was given is either metadata or can be allocated, and no other can. */
static void use_all_of(struct mm_config config)
{
    REQUIRE(start(config) == NULL);
    size_t given = 0;
    for (uint64_t pfn = 0; PAGE(pfn) < MAP_END; pfn++) {
        uint8_t state;
        mm_get_page_states(pfn, 1, &state);
        given += is_given(&config, pfn);
        REQUIRE(is_given(&config, pfn) || state == MM_PAGE_HOLE || state == MM_PAGE_RESERVED);
    }
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(PAGE(stats.total_pages) + stats.metadata_bytes == PAGE(given) + sizeof(areas));

    REQUIRE(take_and_free_every_page(&config) == stats.total_pages);
    take_and_free_every_object();
    mm_drain();
    REQUIRE(mm_nr_free_pages() == stats.total_pages && mm_check());
}

static void use_odd_maps(void)
{
    /* Ranges that touch inside a page, slivers, and small holes. */
    use_all_of((struct mm_config){RANGES({100, PAGE(70) + 5, 0}, {PAGE(70) + 5, PAGE(301) - 1, 0},
                                         {PAGE(310) + 1, PAGE(311), 0}, {PAGE(320), PAGE(320), 0},
                                         {PAGE(333), PAGE(334), 0}, {PAGE(400), PAGE(1001), 0})});
    /* Banks far apart, one of them too small for anything but its own descriptors. */
    use_all_of((struct mm_config){RANGES({0, PAGE(100), 0}, {PAGE(5000), PAGE(5001), 0},
                                         {PAGE(9000), PAGE(9400), 0}, {PAGE(19700), MAP_END, 0})});
    /* Near ranges, none with room for the descriptors of all. */
    use_all_of((struct mm_config){
        RANGES({0, PAGE(24), 0}, {PAGE(900), PAGE(924), 0}, {PAGE(1800), PAGE(1824), 0})});
    /* Nodes that touch and alternate, and a CPU on a node without memory. */
    use_all_of((struct mm_config){
        RANGES({0, PAGE(300), 5}, {PAGE(300), PAGE(600), 2}, {PAGE(600), PAGE(900), 5}),
        .cpu_nodes = (const uint8_t[]){3, 2}});
}

/* Each rotation of the ranges, forwards and backwards, gives the same machine. */
static void take_ranges_in_any_order(void)
{
    enum {
        COUNT = 5,
        FRAMES = 10000
    };
    static const struct mm_range sorted[COUNT] = {{100, PAGE(70) + 5, 0},
                                                  {PAGE(70) + 5, PAGE(300), 0},
                                                  {PAGE(300), PAGE(600), 1},
                                                  {PAGE(610), PAGE(900), 1},
                                                  {PAGE(9000), PAGE(9400), 0}};
    static uint8_t expected[FRAMES], states[FRAMES];
    for (size_t order = 0; order < (size_t)2 * COUNT; order++) {
        struct mm_range ranges[COUNT];
        for (size_t i = 0; i < COUNT; i++)
            ranges[i] = sorted[(order < COUNT ? order + i : order - i) % COUNT];
        use_all_of((struct mm_config){.ranges = ranges, .range_count = COUNT});
        mm_get_page_states(0, FRAMES, order == 0 ? expected : states);
        REQUIRE(order == 0 || memcmp(states, expected, FRAMES) == 0);
    }
}

/* With the MMU off, a pointer to frame 0 would be NULL. */
static void leave_out_frame_zero(void)
{
    const uint64_t start = (uintptr_t)memory;
    REQUIRE(mm_init(&(struct mm_config){RANGES({0, PAGE(1), 0}, {start, start + PAGE(100), 0}),
                                        .cpu_areas = areas, .cpus = 1}) == NULL);
    REQUIRE(mm_pfn_to_page(0) == NULL && mm_check());
}

/* An aligned frame has no aligned address there. */
static void align_beyond_the_direct_map(bool no_page_caches)
{
    REQUIRE(start((struct mm_config){ORDINARY, .direct_map_offset = PAGE(1),
                                     .no_page_caches = no_page_caches}) == NULL);
    for (size_t align = PAGE(1); align <= PAGE(32); align *= 2) {
        const void *const object = mm_kmalloc_aligned(align, align, 0);
        REQUIRE(object != NULL && (uintptr_t)object % align == 0);
    }
    REQUIRE(mm_check());
}

static void count_pauses_afresh(void)
{
    mm_drain();
    REQUIRE(start((struct mm_config){ORDINARY}) == NULL);
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.pause_lock.acquired == 1); /* by that very call */
}

int main(void)
{
    void *const mapping =
        mmap(NULL, MAP_END + PAGE(2), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(mapping != MAP_FAILED && sim_fence_init() == 0);
    memory = (char *)align_up((uintptr_t)mapping, PAGE(2));
    sim_become(&areas[0]);

    refuse_bad_configurations();
    use_odd_maps();
    leave_out_frame_zero();
    take_ranges_in_any_order();
    align_beyond_the_direct_map(false);
    align_beyond_the_direct_map(true);
    count_pauses_afresh();
    return 0;
}
