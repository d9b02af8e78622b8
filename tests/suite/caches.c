/* What each CPU caches: that hits are private, and that nothing cached is out of anyone's reach. */
#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

#define FILL_COUNT 96

static uint64_t locks_taken(void)
{
    return sync_load64(&sync_this_cpu()->locks_taken);
}

/* The zones' counters, summed. Looking at them takes no zone's lock. */
struct shared_counters {
    size_t free_pages;
    uint64_t acquired;
};

static struct shared_counters shared_counters(void)
{
    struct shared_counters sum = {0};
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        sum.free_pages += zone.free_pages;
        sum.acquired += zone.lock.acquired;
    }
    return sum;
}

static bool counters_are(struct shared_counters expected)
{
    const struct shared_counters now = shared_counters();
    return now.free_pages == expected.free_pages && now.acquired == expected.acquired;
}

static bool need_page_caches(void)
{
    if (!pages_are_cached())
        suite_skip("needs page caches in every zone");
    return pages_are_cached();
}

static void hit_pages(void)
{
    if (!need_page_caches())
        return;
    mm_free_pages(mm_alloc_pages(1, 0), 1);
    const struct shared_counters before = shared_counters();
    const struct mm_traffic traffic = cpu_stats(0).pages;

    uint64_t locks = locks_taken();
    struct mm_page *const page = mm_alloc_pages(1, 0);
    CHECK(locks_taken() == locks && counters_are(before));
    CHECK(cpu_stats(0).pages.hits == traffic.hits + 1);
    CHECK(cpu_stats(0).pages.cached == traffic.cached - 1);
    locks = locks_taken();
    mm_free_pages(page, 1);
    CHECK(locks_taken() == locks && counters_are(before));
}

static void free_without_lock(unsigned cpu, void *object)
{
    (void)cpu;
    mm_kfree(mm_kmalloc(64, 0));
    void *const room = mm_kmalloc(64, 0);
    const struct shared_counters before = shared_counters();
    const uint64_t locks = locks_taken();
    mm_kfree(object);
    CHECK(locks_taken() == locks && counters_are(before));
    mm_kfree(room);
}

static void hit_objects(void)
{
    mm_kfree(mm_kmalloc(64, 0));
    const struct shared_counters before = shared_counters();
    const uint64_t hits = cpu_stats(0).objects.hits, locks = locks_taken();
    void *const object = mm_kmalloc(64, 0);
    CHECK(object != NULL && locks_taken() == locks && counters_are(before));
    CHECK(cpu_stats(0).objects.hits == hits + 1);
    free_without_lock(0, object);
}

static void free_on_another_cpu(void)
{
    unsigned other = sync_cpu_count() - 1;
    while (other != 0 &&
           !(hartwood_cpu_is_online(other) && cpu_stats(other).node == cpu_stats(0).node))
        other--;
    if (other == 0)
        suite_skip("needs two CPUs on one node");
    else
        hartwood_run_on(other, free_without_lock, mm_kmalloc(64, 0));
}

static void move_batches(void)
{
    if (!need_page_caches())
        return;
    const struct mm_traffic start = cpu_stats(0).pages;
    const uint64_t acquired = shared_counters().acquired;
    const size_t count = min_size(mm_nr_free_pages() / 2, 1500);
    struct hoard *hoard = NULL;
    for (size_t i = 0; i < count; i++)
        CHECK(hoard_take(&hoard, 1, 0) == 1);
    hoard_free(hoard);

    const struct mm_traffic end = cpu_stats(0).pages;
    const uint64_t refills = end.refills - start.refills, flushes = end.flushes - start.flushes;
    CHECK(refills != 0 && refills <= count / 2 + 1 && flushes <= count / 2);
    CHECK(shared_counters().acquired == acquired + refills + flushes);
    CHECK(end.allocations == start.allocations + count && end.hits == start.hits + count - refills);
}

/* Takes and frees enough of each common kind to leave this CPU's caches of it full. */
static void fill_caches(unsigned cpu, void *unused)
{
    (void)cpu;
    (void)unused;
    const size_t share = mm_nr_free_pages() / online_cpus() / 2;
    for (size_t n = 1; n <= 8; n *= 2) {
        struct hoard *hoard = NULL;
        for (size_t pages = 0; pages < min_size(share, 600); pages += n)
            hoard_take(&hoard, n, 0);
        hoard_free(hoard);
    }
    /* Objects come last: if the pages ran short, the reclaim would have taken them back. */
    for (size_t size = 16; size <= MM_PAGE_SIZE; size *= 4) {
        void *objects[FILL_COUNT];
        const size_t count = min_size(FILL_COUNT, 1 + share);
        for (size_t i = 0; i < count; i++)
            objects[i] = mm_kmalloc(size, 0);
        for (size_t i = 0; i < count; i++)
            mm_kfree(objects[i]);
    }
}

static void stay_within_limits(void)
{
    hartwood_run_on_all(fill_caches, NULL);
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        CHECK(zone.cached_pages <= (suite_options()->no_page_caches ? 0 : zone.total_pages / 3));
}

static void drain(void)
{
    const unsigned other = last_online_cpu();
    const size_t slab_pages = machine_stats().slab_pages;
    hartwood_run_on(other, fill_caches, NULL);
    mm_kfree(mm_kmalloc(64, 0));
    const size_t own = cpu_stats(0).objects.cached;
    mm_drain_cpu(sync_cpu_count());
    CHECK(own != 0 && cached_by(other) != 0);
    mm_drain_cpu(other);
    CHECK(cached_by(other) == 0 && (other == 0 || cpu_stats(0).objects.cached == own));

    hartwood_run_on(other, fill_caches, NULL);
    mm_drain();
    CHECK(cached_by(0) == 0 && cached_by(other) == 0);
    CHECK(machine_stats().cached_pages == 0 && machine_stats().slab_pages == slab_pages);
}

/* One at a time, so that no long run fails and causes an early reclaim. */
static void take_every_page(size_t expected)
{
    struct hoard *hoard = NULL;
    size_t taken = 0;
    while (hoard_take(&hoard, 1, 0) == 1)
        taken++;
    CHECK(taken == expected && mm_nr_free_pages() == 0);
    hoard_free(hoard);
}

/* On a large machine CPU 0 takes most of the pages beforehand, in long runs. */
static struct hoard *leave_a_few_thousand(void)
{
    return hoard_all_but(6000 / machine_stats().zones);
}

static void reach_sleeping_cpus(void)
{
    struct hoard *const most = leave_a_few_thousand();
    const size_t free_pages = mm_nr_free_pages();
    hartwood_run_on_all(fill_caches, NULL);
    hartwood_run_on(last_online_cpu(), fill_caches, NULL);
    CHECK(cached_by(last_online_cpu()) != 0 && mm_nr_free_pages() < free_pages);
    take_every_page(free_pages);
    hoard_free(most);
}

enum {
    FILLING,
    DEAF,
    RELEASED
};

static void fill_and_go_deaf(unsigned cpu, void *stage)
{
    fill_caches(cpu, NULL);
    const unsigned long saved = hartwood_port_irq_save();
    sync_store(stage, DEAF);
    for (unsigned long spins = 0; sync_load(stage) != RELEASED; spins++)
        hartwood_port_relax(spins);
    hartwood_port_irq_restore(saved);
}

static void reach_cpu_with_interrupts_off(void)
{
    const unsigned other = last_online_cpu();
    if (other == 0) {
        suite_skip("needs two CPUs");
        return;
    }
    struct hoard *const most = leave_a_few_thousand();
    const size_t free_pages = mm_nr_free_pages();
    struct sync_u32 stage = {FILLING};
    hartwood_start_on(other, fill_and_go_deaf, &stage);
    for (unsigned long spins = 0; sync_load(&stage) != DEAF; spins++)
        hartwood_port_relax(spins);
    CHECK(cached_by(other) != 0);
    take_every_page(free_pages);
    sync_store(&stage, RELEASED);
    hartwood_wait_for(other);
    hoard_free(most);
}

struct last_object {
    struct mm_cache *cache;
    void *object;
};

static void free_last_object(unsigned cpu, void *arg)
{
    (void)cpu;
    const struct last_object *const last = arg;
    mm_cache_free(last->cache, last->object);
}

/* No page is free, and the only free object is on another CPU's stack. */
static void reach_last_object(void)
{
    struct last_object last = {.cache = mm_cache_create("last", 200, 0, NULL)};
    if (!CHECK(last.cache != NULL))
        return;
    struct hoard *const rest = hoard_all_but(8);
    void **chain = NULL;
    for (void **object; (object = mm_cache_alloc(last.cache, 0)) != NULL; chain = object)
        *object = chain;
    if (CHECK(chain != NULL && mm_nr_free_pages() == 0)) {
        void **const next = *chain;
        last.object = chain;
        hartwood_run_on(last_online_cpu(), free_last_object, &last);
        CHECK(mm_cache_alloc(last.cache, 0) == chain);
        *chain = next;
    }
    while (chain != NULL) {
        last.object = chain;
        chain = *chain;
        free_last_object(0, &last);
    }
    CHECK(mm_cache_destroy(last.cache));
    hoard_free(rest);
}

const struct test cache_tests[] = {
    {"caches.page-hit", hit_pages},
    {"caches.object-hit", hit_objects},
    {"caches.remote-free", free_on_another_cpu},
    {"caches.batches", move_batches},
    {"caches.limits", stay_within_limits},
    {"caches.drain", drain},
    {"caches.sleeping-cpus", reach_sleeping_cpus},
    {"caches.interrupts-off", reach_cpu_with_interrupts_off},
    {"caches.last-object", reach_last_object},
    {NULL, NULL},
};
