/*
 * The steps of a request that misses. The machine is full but for a little memory, which lies where
 * only one step can find it. CPU 0 asks for it, with or without MM_TRY, while CPU 1 frees pages
 * that are of no use to it. CPU 2 is idle.
 */
#include "sync/barrier.h"
#include "tests/explore/scenario.h"

#define CPUS    3
#define PAGES   48
#define ROW     (PAGES - 8) /* where two free pages are buddies */
#define SIZE    1024
#define OBJECTS 12 /* enough to reach the depot */

static const struct place {
    size_t first; /* of the two free pages; 0 if there are none */
    unsigned cached_by;
    bool is_in_zone, is_in_depot;
    bool is_within_reach; /* of MM_TRY */
    unsigned fewest_pauses, most_pauses;
} places[] = {
    {ROW, .cached_by = 0, .is_within_reach = true},
    {ROW, .cached_by = 1, .fewest_pauses = 1, .most_pauses = 1},
    {ROW, .cached_by = 2, .fewest_pauses = 1, .most_pauses = 2},
    {ROW + 1, .is_in_zone = true, .is_within_reach = true, .most_pauses = 1},
    {.fewest_pauses = 1, .most_pauses = 2},
    {.is_in_depot = true, .is_within_reach = true}, /* not in a debug build, with its quarantine */
};

static const struct place *place;
static bool only_tries;
static struct holding *useless[2], *reward;

static void fill_depot(void)
{
    struct holding *objects[OBJECTS];
    cpus_act_as(2);
    for (unsigned i = 0; i < OBJECTS; i++)
        objects[i] = take_object(SIZE, 0);
    mm_drain_cpu(2);
    /* The first objects that a magazine passes on go to the depot, which takes a page for itself.
     */
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(2, &stats));
    for (uint64_t i = 0, flushes = stats.objects.flushes; stats.objects.flushes == flushes; i++) {
        REQUIRE(i < OBJECTS);
        give_back(objects[i]);
        REQUIRE(mm_get_cpu_stats(2, &stats));
    }
    mm_drain_cpu(2);
}

static void prepare_escalation(void)
{
    if (!HARTWOOD_DEBUG)
        fill_depot();
    cpus_act_as(0);
    ballast_take(0);
    for (size_t i = 0; i < SYNC_COUNT_OF(useless); i++)
        useless[i] = hold_pages(ballast_detach(ROW - 4 - 2 * i), 1);
}

static void choose_place(void)
{
    place = &places[schedule_choose(SYNC_COUNT_OF(places) - HARTWOOD_DEBUG)];
    only_tries = schedule_choose(2) != 0;
    if (!place->is_in_depot) {
        mm_drain();
        ballast_take(0);
    }
    cpus_act_as(place->cached_by);
    if (place->first != 0)
        ballast_free(place->first, 2);
    if (place->is_in_zone)
        mm_drain();
    if (place->cached_by == 1) { /* a page that a pause of all CPUs would drain */
        cpus_act_as(2);
        ballast_free(ROW - 8, 1);
    }
}

static void run_escalation(unsigned cpu)
{
    if (cpu == 0)
        reward = try_pages(place->is_in_depot ? 1 : 2, only_tries ? MM_TRY : 0);
    for (size_t i = 0; cpu == 1 && i < SYNC_COUNT_OF(useless); i++)
        give_back(useless[i]);
}

static void verify_escalation(void)
{
    struct mm_cpu_stats bystander;
    REQUIRE(mm_get_cpu_stats(2, &bystander));
    REQUIRE(place->cached_by != 1 || bystander.pages.cached == 1);
    if (only_tries) {
        REQUIRE(pauses_in_run == 0);
        REQUIRE((reward != NULL) == place->is_within_reach);
    } else {
        REQUIRE(pauses_in_run >= place->fewest_pauses && pauses_in_run <= place->most_pauses);
        REQUIRE((reward != NULL) == (place->first != 0 || place->is_in_depot));
    }
}

const struct scenario escalation = {
    .name = "escalation",
    .cpus = CPUS,
    .pages = PAGES,
    .cached_pages = 4,
    .preemptions = 1,
    .prepare = prepare_escalation,
    .choose = choose_place,
    .run = run_escalation,
    .verify = verify_escalation,
};

/*
 * The last step. Two pages are free, and CPUs 1 and 2 each borrow one, in turn. Their refills hide
 * both pages in a cache again after CPU 0 has drained it, so only a pause of all is sure to find
 * one.
 */

static struct sync_barrier turn;

static void prepare_last_resort(void)
{
    sync_barrier_init(&turn, 2);
    ballast_take(0);
    cpus_act_as(2);
    ballast_free(ROW, 2);
}

static void run_last_resort(unsigned cpu)
{
    if (cpu == 0) {
        take_pages(1, 0);
        return;
    }
    if (cpu == 2)
        sync_barrier_wait(&turn);
    give_back(try_pages(1, MM_TRY));
    if (cpu == 1)
        sync_barrier_wait(&turn);
}

const struct scenario last_resort = {
    .name = "last-resort",
    .cpus = CPUS,
    .pages = PAGES,
    .cached_pages = 4,
    .preemptions = 2,
    .prepare = prepare_last_resort,
    .run = run_last_resort,
};
