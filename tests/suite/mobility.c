/* MM_MOVABLE and MM_RECLAIMABLE keep each kind of page in 2 MiB blocks of its own. */
#include "sync/cpu.h"
#include "tests/suite/lists.h"
#include "tests/suite/plot.h"

#define KINDS 3
#define RUNS  ((size_t)80 * KINDS)

/* By enum mm_mobility. */
static const unsigned hints[KINDS] = {0, MM_MOVABLE, MM_RECLAIMABLE};

static bool groups_pages(void)
{
    if (suite_options()->no_page_caches)
        suite_skip("pcp=off does not group pages");
    return !suite_options()->no_page_caches;
}

static enum mm_mobility mobility_of(const struct mm_page *page)
{
    return mm_block_mobility(mm_page_to_pfn(page));
}

static size_t length_of(size_t run)
{
    return run % 7 == 0 ? 3 : 1;
}

static enum mm_mobility home_of(size_t run)
{
    return (enum mm_mobility)(run % KINDS);
}

static void take_missing(struct mm_page **runs)
{
    for (size_t i = 0; i < RUNS; i++) {
        if (runs[i] == NULL)
            runs[i] = mm_alloc_pages(length_of(i), hints[i % KINDS]);
        CHECK(runs[i] != NULL && mobility_of(runs[i]) == home_of(i));
    }
}

static void free_one_in(struct mm_page **runs, size_t n, struct random *random)
{
    for (size_t i = 0; i < RUNS; i++) {
        if (runs[i] != NULL && random_below(random, n) == 0) {
            mm_free_pages(runs[i], length_of(i));
            runs[i] = NULL;
        }
    }
}

/* Later rounds take what the caches hold of the earlier ones. */
static void interleave_kinds(const struct plot *plot)
{
    const struct mm_zone_stats before = zone_stats(plot->zone);
    struct random random = random_stream(0);
    struct mm_page *runs[RUNS] = {NULL};
    for (unsigned round = 0; round < 4; round++) {
        free_one_in(runs, 2, &random);
        take_missing(runs);
    }
    struct mm_zone_stats now = zone_stats(plot->zone);
    for (size_t kind = 0; kind < KINDS; kind++)
        CHECK(now.huge_blocks[kind] == before.huge_blocks[kind] + 1);
    CHECK(before.huge_blocks[MM_MOBILITY_NONE] == KINDS && now.huge_blocks[MM_MOBILITY_NONE] == 0);
    CHECK(mm_check());

    free_one_in(runs, 1, &random);
    mm_drain();
    now = zone_stats(plot->zone);
    for (size_t kind = 0; kind < MM_MOBILITIES; kind++)
        CHECK(now.huge_blocks[kind] == before.huge_blocks[kind]);
    for (size_t block = 0; block < KINDS; block++)
        CHECK(mobility_of(plot_page(plot, block * BLOCK_FRAMES)) == MM_MOBILITY_NONE);
}

static void grouping(void)
{
    if (groups_pages())
        in_each_policy(KINDS, interleave_kinds);
}

static void place_objects(const struct plot *plot)
{
    (void)plot;
    struct mm_cache *const cache = mm_cache_create("kinds", 200, 0, NULL);
    if (!CHECK(cache != NULL))
        return;
    for (unsigned round = 0; round < 4; round++) {
        const enum mm_mobility kind =
            round % 2 == 0 ? MM_MOBILITY_RECLAIMABLE : MM_MOBILITY_UNMOVABLE;
        void *const small = mm_cache_alloc(cache, hints[kind]);
        void *const large = mm_kmalloc(5 * MM_PAGE_SIZE, hints[kind]);
        CHECK(small != NULL && mobility_of(mm_address_to_page(small)) == kind);
        CHECK(large != NULL && mobility_of(mm_address_to_page(large)) == kind);
        mm_cache_free(cache, small);
        mm_kfree(large);
    }
    CHECK(mm_cache_destroy(cache));
}

static void objects(void)
{
    if (groups_pages())
        in_each_policy(3, place_objects);
}

/* A hint is no limit: with the only block kept for one kind, each kind still gets every page. */
static void borrow(const struct plot *plot)
{
    for (size_t pair = 0; pair < (size_t)KINDS * KINDS; pair++) {
        struct mm_page *const first = mm_alloc_pages(1, hints[pair / KINDS]);
        if (!CHECK(first != NULL))
            return;
        struct hoard *rest = NULL;
        CHECK(hoard_take(&rest, 1, hints[pair % KINDS]) == 1);
        CHECK(hoard_take(&rest, plot->pages, hints[pair % KINDS]) == plot->pages - 2);
        hoard_free(rest);
        mm_free_pages(first, 1);
        mm_drain();
    }
}

static void fallback(void)
{
    in_each_policy(1, borrow);
}

static void hit_each_kind(const struct plot *plot)
{
    /* A CPU caches only its own node's pages, and any hart may be the one that boots. */
    if (zone_stats(mm_frame_zone(plot->first_pfn)).node != cpu_stats(0).node)
        return;
    const struct sync_u64 *const locks_taken = &sync_cpu_of(0)->locks_taken;
    for (size_t kind = 0; kind < KINDS; kind++) {
        mm_free_pages(mm_alloc_pages(1, hints[kind]), 1);
        const uint64_t hits = cpu_stats(0).pages.hits, locks = sync_load64(locks_taken);
        struct mm_page *const page = mm_alloc_pages(1, hints[kind] | MM_TRY);
        if (!CHECK(page != NULL))
            return;
        CHECK(mobility_of(page) == kind);
        mm_free_pages(page, 1);
        CHECK(sync_load64(locks_taken) == locks);
        CHECK(cpu_stats(0).pages.hits == hits + 1);
    }
}

static void hit(void)
{
    if (pages_are_cached())
        in_each_policy(KINDS, hit_each_kind);
    else
        suite_skip("needs page caches in every zone");
}

/* A digest of where a fixed series of requests went. */
static uint64_t placement(const struct plot *plot, bool hinted)
{
    struct random random = random_stream(0), digest = {0};
    struct mm_page *runs[RUNS] = {NULL};
    for (unsigned round = 0; round < 4; round++) {
        for (size_t i = 0; i < RUNS; i++) {
            if (runs[i] == NULL)
                runs[i] = mm_alloc_pages(length_of(i), hinted ? hints[i % KINDS] : 0);
            if (CHECK(runs[i] != NULL))
                digest.state = random_next(&digest) + plot_frame(plot, runs[i]);
        }
        free_one_in(runs, round < 3 ? 2 : 1, &random);
    }
    /* Equal buddy blocks are taken in the order in which they were freed, so set that back. */
    if (plot_claim(plot, 0, plot->pages))
        plot_free(plot, 0, plot->pages);
    mm_drain();
    return digest.state;
}

static void compare_placements(const struct plot *plot)
{
    const uint64_t plain = placement(plot, false);
    CHECK((placement(plot, true) == plain) == suite_options()->no_page_caches);
}

static void only_with_page_caches(void)
{
    in_each_policy(2, compare_placements);
}

static void owner_word(void)
{
    for (size_t kind = 0; kind < (size_t)2 * KINDS; kind++) {
        struct mm_page *const page = mm_alloc_pages(1, hints[kind / 2]);
        if (!CHECK(page != NULL))
            return;
        CHECK(mm_page_owner(page) == 0); /* though the round before has just set it */
        mm_page_set_owner(page, UINTPTR_MAX - kind);
        __builtin_memset(mm_page_address(page), 0, MM_PAGE_SIZE);
        mm_page_get(page);
        CHECK(mm_page_owner(page) == UINTPTR_MAX - kind && mm_page_refs(page) == 2);
        CHECK(!mm_page_put(page) && mm_page_owner(page) == UINTPTR_MAX - kind);
        mm_free_pages(page, 1);
    }
    CHECK(mm_block_mobility(UINT64_MAX) == MM_MOBILITY_NONE);
}

const struct test mobility_tests[] = {
    {"mobility.grouping", grouping},
    {"mobility.objects", objects},
    {"mobility.fallback", fallback},
    {"mobility.hit", hit},
    {"mobility.only-with-page-caches", only_with_page_caches},
    {"mobility.owner-word", owner_word},
    {NULL, NULL},
};
