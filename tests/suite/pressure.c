/* A request that misses stops at the first step that serves it, and disturbs no more than it must.
 */
#include "kernel/lib/online.h"
#include "sync/gate.h"
#include "tests/suite/lists.h"
#include "tests/suite/plot.h"

#define DEPOT_OBJECTS 450 /* more than a quarantine holds, and no more than one page lists */
#define TURN_ROUNDS   20

/* A CPU caches only the pages of its own node. */
static bool has_cpus_with_caches(unsigned cpus)
{
    bool has = online_cpus() >= cpus && pages_are_cached();
    for (unsigned rank = 1; rank < online_cpus(); rank++)
        has &= cpu_stats(hartwood_cpu_of_rank(rank)).node == cpu_stats(0).node;
    if (!has)
        suite_skip("needs several CPUs on one node, and page caches");
    return has;
}

static void free_one_page(unsigned cpu, void *page)
{
    (void)cpu;
    mm_free_pages(page, 1);
}

static void cache_on(unsigned cpu, const struct plot *plot, size_t frame)
{
    hartwood_run_on(cpu, free_one_page, plot_page(plot, frame));
}

static void take_own_cache(const struct plot *plot)
{
    const unsigned other = last_online_cpu();
    if (!plot_claim(plot, 0, plot->pages))
        return;
    cache_on(other, plot, 100);
    for (size_t frame = 11; frame < 14; frame++)
        cache_on(0, plot, frame);
    const uint64_t before = count_pauses();
    CHECK(mm_alloc_pages(3, 0) == plot_page(plot, 11));
    CHECK(count_pauses() == before && cached_by(other) == 1);
    if (plot_claim(plot, 100, 1))
        plot_free(plot, 0, plot->pages);
}

static void own_cache(void)
{
    if (has_cpus_with_caches(2))
        in_one_plot(1, take_own_cache);
}

struct delivery {
    struct mm_cache *cache;
    void *objects[DEPOT_OBJECTS];
};

static void produce(unsigned cpu, void *arg)
{
    (void)cpu;
    struct delivery *const delivery = arg;
    for (size_t i = 0; i < DEPOT_OBJECTS; i++)
        delivery->objects[i] = mm_cache_alloc(delivery->cache, 0);
}

/* With the page cache kept empty, the depot must get its own page from a zone. */
static void consume(const struct delivery *delivery, bool empty_page_cache)
{
    struct hoard *cached = NULL;
    mm_drain_cpu(0); /* of the runs that came with the cache, which no single page would use up */
    const uint64_t flushes = cpu_stats(0).objects.flushes;
    for (size_t i = 0; i < DEPOT_OBJECTS; i++) {
        /* One batch is enough, and a depot that overflows would give it up again. */
        if (cpu_stats(0).objects.flushes != flushes)
            mm_drain_cpu(0);
        while (empty_page_cache && cpu_stats(0).pages.cached != 0 &&
               CHECK(hoard_take(&cached, 1, MM_TRY) == 1)) {
        }
        mm_cache_free(delivery->cache, delivery->objects[i]);
    }
    CHECK(cache_stats("depot").live_objects == 0 && mm_check());
    hoard_free(cached);
}

/* What one CPU allocates and another frees waits in a depot, and keeps its slabs alive. */
static void fill_and_take_depot(const struct plot *plot, bool empty_page_cache)
{
    static struct delivery delivery;
    const unsigned producer = hartwood_cpu_of_rank(1);
    if (!CHECK((delivery.cache = mm_cache_create("depot", 64, 0, NULL)) != NULL))
        return;
    const size_t free_pages = mm_nr_free_pages();
    hartwood_run_on(producer, produce, &delivery);
    consume(&delivery, empty_page_cache);
    mm_drain_cpu(producer);
    mm_drain_cpu(0);
    CHECK(cache_stats("depot").cached_objects != 0);

    struct hoard *all = NULL;
    const uint64_t before = count_pauses();
    CHECK(hoard_take(&all, plot->pages, MM_TRY) == free_pages);
    CHECK(count_pauses() == before && cache_stats("depot").pages == 0);
    hoard_free(all);
    CHECK(mm_cache_destroy(delivery.cache));
}

static void take_depot(const struct plot *plot)
{
    fill_and_take_depot(plot, false);
}

static void depots(void)
{
    if (has_cpus_with_caches(2))
        in_one_plot(1, take_depot);
}

/* Only here is a zone's lock taken inside a cache's, so a debug build must get to see it. */
static void take_depot_from_zone(const struct plot *plot)
{
    fill_and_take_depot(plot, true);
}

static void depot_from_zone(void)
{
    if (has_cpus_with_caches(2))
        in_one_plot(1, take_depot_from_zone);
}

static void take_from_one_cpu(const struct plot *plot)
{
    const unsigned next = hartwood_cpu_of_rank(1), last = last_online_cpu();
    if (!plot_claim(plot, 0, plot->pages))
        return;
    cache_on(next, plot, 11);
    cache_on(last, plot, 100);
    const uint64_t before = count_pauses();
    const struct mm_page *const page = mm_alloc_pages(1, 0);
    CHECK(count_pauses() == before + 1 && cached_by(next) + cached_by(last) == 1);
    if (CHECK(page != NULL) && plot_claim(plot, page == plot_page(plot, 11) ? 100 : 11, 1))
        plot_free(plot, 0, plot->pages);
}

static void one_cpu_at_a_time(void)
{
    if (has_cpus_with_caches(3))
        in_one_plot(1, take_from_one_cpu);
}

/* No buddy block holds these frames, and they lie in blocks of two mobilities. */
static void take_by_search(const struct plot *plot)
{
    const unsigned other = last_online_cpu();
    const size_t first = BLOCK_FRAMES - 37, pages = 70;
    for (size_t i = 0; i < plot->pages; i++) {
        if (!CHECK(mm_alloc_pages(1, i < BLOCK_FRAMES ? MM_MOVABLE : MM_RECLAIMABLE) != NULL))
            return;
    }
    plot_free(plot, first, pages);
    mm_drain();
    cache_on(other, plot, 100);
    const uint64_t before = count_pauses();
    CHECK(mm_alloc_pages(pages, 0) == plot_page(plot, first));
    CHECK(count_pauses() == before && cached_by(other) == 1);
    if (plot_claim(plot, 100, 1))
        plot_free(plot, 0, plot->pages);
}

static void search(void)
{
    if (has_cpus_with_caches(2))
        in_each_policy(2, take_by_search);
}

/* Each half of the only run is cached by another CPU, and a refusal leaves nothing cached. */
static void take_from_all(const struct plot *plot)
{
    const unsigned other = last_online_cpu();
    if (!plot_claim(plot, 0, plot->pages))
        return;
    cache_on(0, plot, 11);
    cache_on(other, plot, 12);
    CHECK(mm_alloc_pages(2, 0) == plot_page(plot, 11));

    cache_on(0, plot, 11);
    cache_on(other, plot, 13);
    const uint64_t before = count_pauses();
    CHECK(mm_alloc_pages(2, 0) == NULL);
    CHECK(count_pauses() == before + 2); /* that CPU alone, and then all of them once */
    CHECK(machine_stats().cached_pages == 0);
    if (plot_claim(plot, 11, 1) && plot_claim(plot, 13, 1))
        plot_free(plot, 0, plot->pages);
}

static void proof_of_no_memory(void)
{
    if (has_cpus_with_caches(2))
        in_one_plot(1, take_from_all);
}

static void try_every_call(const struct plot *plot)
{
    const unsigned other = last_online_cpu();
    if (!plot_claim(plot, 0, plot->pages))
        return;
    cache_on(other, plot, 11);
    struct mm_page *page;
    const uint64_t before = count_pauses();
    CHECK(mm_alloc_pages(1, MM_TRY) == NULL && mm_alloc_pages(BLOCK_FRAMES, MM_TRY) == NULL);
    CHECK(mm_alloc_pages_aligned(1, 1, MM_TRY | MM_INSIST) == NULL);
    CHECK(mm_alloc_pages_below(1, 1, plot->first_pfn + 12, MM_TRY) == NULL);
    CHECK(mm_claim_pages(plot->first_pfn + 11, 1, MM_TRY) == NULL);
    CHECK(mm_alloc_page_batch(&page, 1, MM_TRY) == 0 &&
          mm_kmalloc(MM_PAGE_SIZE * 2, MM_TRY) == NULL);
    CHECK(count_pauses() == before && cached_by(other) == 1);

    /* Its own cache is no other CPU's. */
    cache_on(0, plot, 20);
    cache_on(0, plot, 21);
    CHECK(mm_alloc_pages(2, MM_TRY) == plot_page(plot, 20) && cached_by(other) == 1);
    if (CHECK(mm_alloc_pages(1, 0) == plot_page(plot, 11)))
        plot_free(plot, 0, plot->pages);
}

static void try_leaves_others_alone(void)
{
    if (has_cpus_with_caches(2))
        in_one_plot(1, try_every_call);
}

static void fill_caches(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    struct mm_page *const page = mm_alloc_pages(1, MM_TRY);
    mm_free_pages(page, page != NULL);
    mm_kfree(mm_kmalloc(64, MM_TRY));
}

static size_t shrink_in_vain(size_t pages, void *unused)
{
    (void)unused;
    CHECK(pages == 0);
    return 0;
}

static void ask_the_impossible(unsigned flags, const struct mm_stats *machine, uint64_t lowest_pfn)
{
    const unsigned places[] = {MM_ZONE(machine->zones), MM_NODE(MM_MAX_NODES)};
    for (size_t i = 0; i < SYNC_COUNT_OF(places); i++) {
        CHECK(mm_alloc_pages(1, flags | places[i]) == NULL);
        CHECK(mm_kmalloc(64, flags | places[i]) == NULL);
    }
    CHECK(mm_alloc_pages(machine->total_pages + 1, flags) == NULL);
    CHECK(mm_kmalloc((machine->total_pages + 1) * MM_PAGE_SIZE, flags) == NULL);
    CHECK(mm_alloc_pages_aligned(1, (size_t)1 << 50, flags) == NULL);
    CHECK(mm_alloc_pages_below(1, 1, lowest_pfn, flags) == NULL);
    CHECK(mm_alloc_pages_below(2, 1, lowest_pfn + 1, flags) == NULL);
    CHECK(mm_claim_pages(lowest_pfn - 1, 2, flags) == NULL);
}

static void impossible_drains_nothing(void)
{
    uint64_t lowest_pfn = UINT64_MAX;
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        lowest_pfn = zone.total_pages != 0 ? min_size(lowest_pfn, zone.first_pfn) : lowest_pfn;
    hartwood_run_on_all(fill_caches, NULL);
    mm_set_shrinker(shrink_in_vain, NULL);
    const struct mm_stats before = machine_stats();
    const uint64_t pauses_before = count_pauses();
    ask_the_impossible(0, &before, lowest_pfn);
    ask_the_impossible(MM_INSIST, &before, lowest_pfn);
    CHECK(count_pauses() == pauses_before);

    const struct mm_stats after = machine_stats();
    CHECK(after.cached_pages == before.cached_pages && after.slab_pages == before.slab_pages);
    CHECK(after.reclaims == before.reclaims && before.slab_pages != 0);
    mm_set_shrinker(NULL, NULL);
}

static void estimate(void)
{
    hartwood_run_on_all(fill_caches, NULL);
    const size_t exact = mm_nr_free_pages();
    const uint64_t locks = sync_load64(&sync_cpu_of(0)->locks_taken); /* a pause takes one too */
    CHECK(mm_estimate_free_pages() == exact);
    CHECK(sync_load64(&sync_cpu_of(0)->locks_taken) == locks);
    mm_drain();

    struct hoard *some = NULL;
    const size_t drained = mm_estimate_free_pages(), taken = hoard_take(&some, 7, MM_MOVABLE);
    CHECK(taken != 0 && mm_estimate_free_pages() == drained - taken);
    hoard_free(some);
    CHECK(mm_estimate_free_pages() == drained && mm_nr_free_pages() == drained);
}

/* Counted in rounds, from 1. */
struct turns {
    struct sync_u32 may_ask, was_served;
};

static void wait_for_round(const struct sync_u32 *word, uint32_t round)
{
    for (unsigned long spins = 0; sync_load(word) < round; spins++)
        hartwood_port_relax(spins);
}

static void ask_for_a_pause(struct turns *turns, uint32_t round)
{
    wait_for_round(&turns->may_ask, round);
    const unsigned long saved = hartwood_port_irq_save();
    sync_pause();
    sync_store(&turns->was_served, round);
    sync_resume();
    hartwood_port_irq_restore(saved);
}

/* Pauses again and again, from the moment that the other CPU is seen to wait. */
static void hog_pauses(struct turns *turns, uint32_t round)
{
    const unsigned long saved = hartwood_port_irq_save();
    sync_pause();
    sync_store(&turns->may_ask, round);
    wait_for_round(&sync_cpu_of(hartwood_cpu_of_rank(1))->ticket, 1);
    unsigned overtaken = 0;
    for (; sync_load(&turns->was_served) != round; overtaken++) {
        sync_resume();
        sync_pause();
    }
    sync_resume();
    hartwood_port_irq_restore(saved);
    CHECK(overtaken <= 16);
}

static void contend(unsigned rank, void *turns)
{
    for (uint32_t round = 1; round <= TURN_ROUNDS; round++)
        (rank == 0 ? hog_pauses : ask_for_a_pause)(turns, round);
}

static void pauses_in_turn(void)
{
    if (online_cpus() > 1)
        hartwood_run_on_ranks(2, contend, &(struct turns){0});
    else
        suite_skip("needs two CPUs");
}

const struct test pressure_tests[] = {
    {"pressure.own-cache", own_cache},
    {"pressure.depots", depots},
    {"pressure.depot-from-zone", depot_from_zone},
    {"pressure.one-cpu-at-a-time", one_cpu_at_a_time},
    {"pressure.search", search},
    {"pressure.proof-of-no-memory", proof_of_no_memory},
    {"pressure.try-leaves-others-alone", try_leaves_others_alone},
    {"pressure.impossible-drains-nothing", impossible_drains_nothing},
    {"pressure.estimate", estimate},
    {"pressure.pauses-in-turn", pauses_in_turn},
    {NULL, NULL},
};
