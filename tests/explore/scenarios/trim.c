/*
 * CPU 0 trims. Its bins, its magazines and the depot have been idle since the last trim, but for
 * one bin that it has used. Meanwhile CPU 1 uses the depot, trims too, or takes caches away.
 */
#include "tests/explore/scenario.h"

#define SIZE    1024
#define OBJECTS 8
#define KEPT    4 /* of them, for CPU 1 to free */

static enum {
    ALLOCATES,
    FREES,
    TRIMS,
    DRAINS,
    DESTROYS,
    RIVALS,
} rival;

static struct holding *objects[OBJECTS];
static struct mm_cache *doomed;

static struct mm_cpu_stats stats_of(unsigned cpu)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(cpu, &stats));
    return stats;
}

static size_t in_depots(void)
{
    size_t count = 0;
    struct mm_cache_stats stats;
    for (unsigned i = 0; mm_get_cache_stats(i, &stats); i++)
        count += stats.cached_objects;
    return count - stats_of(0).objects.cached - stats_of(1).objects.cached;
}

static void prepare_trim(void)
{
    doomed = mm_cache_create("doomed", SIZE, 0, NULL);
    REQUIRE(doomed != NULL);
    give_back(take_from(doomed, SIZE));
    for (unsigned i = 0; i < OBJECTS; i++)
        objects[i] = take_object(SIZE, 0);
    for (unsigned i = KEPT; i < OBJECTS; i++)
        give_back(objects[i]);
    REQUIRE(in_depots() != 0 || HARTWOOD_DEBUG);
    give_back(take_pages(2, 0));
    give_back(take_pages(3, 0));

    const struct mm_cpu_stats before = stats_of(0);
    mm_trim();
    REQUIRE(stats_of(0).pages.cached == before.pages.cached || HARTWOOD_DEBUG);
    REQUIRE(stats_of(0).objects.cached == before.objects.cached || HARTWOOD_DEBUG);
    give_back(take_pages(3, 0));
}

static void choose_rival(void)
{
    rival = schedule_choose(RIVALS);
}

static void run_trim(unsigned cpu)
{
    if (cpu == 0 || rival == TRIMS) {
        mm_trim();
    } else if (rival == ALLOCATES) {
        take_object(SIZE, 0);
    } else if (rival == FREES) {
        for (unsigned i = 0; i < KEPT; i++)
            give_back(objects[i]);
    } else if (rival == DRAINS) {
        mm_drain_cpu(0);
    } else {
        REQUIRE(mm_cache_destroy(doomed));
    }
}

/* A debug build's quarantines reach the caches only in a trim, and so are a trim late. */
static void verify_trim(void)
{
    REQUIRE(pauses_in_run == 0 || rival >= DRAINS);
    if (!HARTWOOD_DEBUG) {
        REQUIRE(stats_of(0).objects.cached == 0);
        REQUIRE(stats_of(0).pages.cached == (rival == DRAINS ? 0 : 3));
        REQUIRE(rival == FREES || in_depots() == 0);
        REQUIRE(rival != FREES || stats_of(1).objects.cached != 0);
    }
    REQUIRE(rival == DESTROYS || mm_cache_destroy(doomed));

    /* With no drain, trims alone bring every page back. */
    ledger_empty();
    for (unsigned turn = 0; turn < 6; turn++) {
        cpus_act_as(turn % 2);
        mm_trim();
    }
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.free_pages - stats.cached_pages == stats.total_pages);
}

const struct scenario trim = {
    .name = "trim",
    .cpus = 2,
    .pages = 48,
    .cached_pages = 4,
    .preemptions = 1,
    .weak_preemptions = 1,
    .random_schedules = 500,
    .prepare = prepare_trim,
    .choose = choose_rival,
    .run = run_trim,
    .verify = verify_trim,
};
