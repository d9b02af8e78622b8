/* What a CPU's caches promise: each hit in <hartwood/mm.h>, and that mm_trim takes only the idle.
 */
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/lists.h"
#include "tests/suite/plot.h"

#define DEFAULT_SHARE 7000 /* pages for each CPU: four CPUs in 128 MiB, less a kernel */
#define WARM_UP       4    /* pairs */
#define PAIRS         4
#define WORKING_SET   48 /* pages, and as many objects */
#define OBJECT        200

/* A debug build has no hits, since what is freed waits in its quarantine. */
static bool has_promised_caches(void)
{
    size_t own_pages = 0;
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        own_pages += zone.node == cpu_stats(0).node ? zone.free_pages : 0;
    const bool has = !HARTWOOD_DEBUG && pages_are_cached() && own_pages >= DEFAULT_SHARE &&
                     machine_stats().total_pages / sync_cpu_count() >= DEFAULT_SHARE;
    if (!has)
        suite_skip("needs a normal build, page caches, and 28 MiB for each CPU");
    return has;
}

/* Less the one that each of these calls takes. */
static uint64_t count_locks(void)
{
    static uint64_t calls;
    return cpu_stats(0).locks_taken - ++calls;
}

/* A run, an object of a cache, or else an object from mm_kmalloc. */
struct order {
    size_t pages, bytes, align;
    struct mm_cache *cache;
    unsigned flags;
};

static void take_and_free(struct order order)
{
    if (order.pages != 0) {
        struct mm_page *const first =
            order.align != 0 ? mm_alloc_pages_aligned(order.pages, order.align, order.flags)
                             : mm_alloc_pages(order.pages, order.flags);
        if (CHECK(first != NULL))
            mm_free_pages(first, order.pages);
    } else if (order.cache != NULL) {
        void *const object = mm_cache_alloc(order.cache, order.flags);
        if (CHECK(object != NULL))
            mm_cache_free(order.cache, object);
    } else {
        void *const object = mm_kmalloc(order.bytes, order.flags);
        CHECK(object != NULL);
        mm_kfree(object);
    }
}

static void expect_hits(struct order order)
{
    for (unsigned i = 0; i < WARM_UP; i++)
        take_and_free(order);
    const uint64_t locks = count_locks();
    for (unsigned i = 0; i < PAIRS; i++)
        take_and_free(order);
    if (!CHECK(count_locks() == locks))
        sync_printf("# that was %zu pages or %zu bytes, aligned to %zu, with the flags %u\n",
                    order.pages, order.bytes, order.align, order.flags);
}

static void hit_runs(void)
{
    if (!has_promised_caches())
        return;
    static const unsigned hints[] = {0, MM_MOVABLE, MM_RECLAIMABLE};
    static const unsigned efforts[] = {0, MM_TRY, MM_INSIST, MM_RESERVE};
    for (size_t i = 0; i < BLOCK_FRAMES * SYNC_COUNT_OF(hints) && !suite_has_failed(); i++) {
        /* Up, down and up, so that each length meets what its neighbours have left cached. */
        const size_t lap = i / BLOCK_FRAMES;
        const size_t n = lap % 2 == 0 ? 1 + i % BLOCK_FRAMES : BLOCK_FRAMES - i % BLOCK_FRAMES;
        const unsigned flags = hints[lap] | efforts[i % SYNC_COUNT_OF(efforts)];
        expect_hits((struct order){.pages = n, .flags = flags});
        if (is_power_of_two(n))
            expect_hits((struct order){.pages = n, .align = n, .flags = flags});
    }
}

static void hit_objects(void)
{
    if (!has_promised_caches())
        return;
    const size_t most = BLOCK_FRAMES * MM_PAGE_SIZE;
    for (unsigned flags = 0; flags <= MM_RECLAIMABLE; flags += MM_RECLAIMABLE) {
        for (size_t size = 1; size < most && !suite_has_failed(); size += 1 + size / 8)
            expect_hits((struct order){.bytes = size, .flags = flags});
        for (size_t size = most; size != 0; size /= 2)
            expect_hits((struct order){.bytes = size, .flags = flags | MM_INSIST});
    }
}

static void construct(void *object)
{
    *(char *)object = 1;
}

static void hit_named_caches(void)
{
    if (!has_promised_caches())
        return;
    for (size_t size = 1; size <= MM_CACHE_OBJECT_MAX; size *= 2) {
        struct mm_cache *const cache =
            mm_cache_create("hits", size, 0, floor_log2(size) % 2 != 0 ? construct : NULL);
        if (!CHECK(cache != NULL))
            return;
        expect_hits((struct order){.bytes = size, .cache = cache});
        expect_hits((struct order){.bytes = size, .cache = cache, .flags = MM_RECLAIMABLE});
        CHECK(mm_cache_destroy(cache));
    }
}

static void work(size_t count)
{
    struct mm_page *pages[WORKING_SET];
    void *taken[WORKING_SET];
    const size_t stored = mm_alloc_page_batch(pages, count, MM_MOVABLE);
    CHECK(stored == count);
    for (size_t i = 0; i < count; i++)
        CHECK((taken[i] = mm_kmalloc(OBJECT, 0)) != NULL);
    for (size_t i = 0; i < count; i++)
        mm_kfree(taken[i]);
    mm_free_page_batch(pages, stored);
    take_and_free((struct order){.pages = 100});
}

static void keep_the_working_set(void)
{
    if (!has_promised_caches())
        return;
    for (unsigned round = 0; round < 2 * WARM_UP; round++) {
        work(WORKING_SET);
        mm_trim();
    }
    for (unsigned round = 0; round < WARM_UP; round++) {
        const uint64_t locks = count_locks();
        work(WORKING_SET);
        CHECK(count_locks() == locks);
        mm_trim();
    }
}

static void shed_the_surplus(void)
{
    if (!has_promised_caches())
        return;
    for (unsigned round = 0; round < WARM_UP; round++)
        work(WORKING_SET);
    const struct mm_cpu_stats busy = cpu_stats(0);
    CHECK(busy.pages.cached >= WORKING_SET + 100 && busy.objects.cached >= WORKING_SET);
    for (unsigned round = 0; round < WARM_UP; round++) {
        mm_trim();
        work(1);
    }
    const struct mm_cpu_stats light = cpu_stats(0);
    CHECK(light.pages.cached <= 100 + WORKING_SET / 2 && light.objects.cached <= WORKING_SET / 2);
}

static size_t free_in_zones(void)
{
    const struct mm_stats stats = machine_stats();
    return stats.free_pages - stats.cached_pages;
}

/* The first trim only marks what is idle. The second may empty slabs, and the third their pages. */
static void give_everything_back(void)
{
    if (!has_promised_caches())
        return;
    const size_t before = free_in_zones();
    work(WORKING_SET);
    const size_t held = before - free_in_zones();
    const uint64_t paused = count_pauses();
    const size_t first = mm_trim(), later = mm_trim() + mm_trim();
    CHECK(count_pauses() == paused);
    CHECK(first == 0 && later == held && mm_trim() == 0);
    CHECK(cached_by(0) == 0 && free_in_zones() == before);
}

const struct test hit_tests[] = {
    {"hits.runs", hit_runs},
    {"hits.objects", hit_objects},
    {"hits.named-caches", hit_named_caches},
    {"trim.working-set", keep_the_working_set},
    {"trim.surplus", shed_the_surplus},
    {"trim.idle", give_everything_back},
    {NULL, NULL},
};
