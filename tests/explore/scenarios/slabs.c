/* Races on a slab's word, on the partial list and on the depot. */
#include "tests/explore/scenario.h"

#define MAX_HELD 16

static struct holding *held[MAX_HELD];
static unsigned held_count;

static void hold_objects(unsigned count, size_t size, unsigned flags)
{
    REQUIRE(count <= MAX_HELD);
    for (held_count = 0; held_count < count; held_count++)
        held[held_count] = take_object(size, flags);
}

static struct mm_cache_stats class_of(size_t size)
{
    struct mm_cache_stats stats;
    for (unsigned index = 0; mm_get_cache_stats(index, &stats); index++) {
        if (stats.object_size >= size)
            return stats;
    }
    fail("no size class holds %zu bytes", size);
}

/*
 * Fails if a change to the allocator's limits has kept the scenario away from its race. A debug
 * build never gets there, since so few objects do not leave its quarantine.
 */
static void expect_remote_frees(unsigned cpu, uint64_t least)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(cpu, &stats));
    REQUIRE(stats.remote_frees >= least || HARTWOOD_DEBUG);
}

/* CPU 1 pushes on the slab that CPU 0 owns, while CPU 0 refills from it until it is full. */

#define REFILLED_SIZE 512
#define REFILLED      4 /* half of a slab */

static void prepare_remote_free(void)
{
    hold_objects(REFILLED, REFILLED_SIZE, 0);
}

static void run_remote_free(unsigned cpu)
{
    for (unsigned i = 0; cpu == 0 && i < REFILLED + 1; i++)
        take_object(REFILLED_SIZE, 0);
    for (unsigned i = 0; cpu == 1 && i < 2; i++)
        give_back(held[i]);
}

static void verify_remote_free(void)
{
    expect_remote_frees(1, 2);
    REQUIRE(class_of(REFILLED_SIZE).live_objects == 2 * REFILLED - 1);
}

const struct scenario remote_free = {
    .name = "remote-free",
    .cpus = 2,
    .pages = 32,
    .last_cpu_is_far = true,
    .preemptions = 3,
    .weak_preemptions = 2,
    .prepare = prepare_remote_free,
    .run = run_remote_free,
    .verify = verify_remote_free,
};

/* CPU 1's stack overflows into the depot and then into the slabs, while CPU 0 refills from both. */

#define PASSED_SIZE 1024
#define PASSED      12
#define PASSED_LATE 4

static void prepare_depot(void)
{
    hold_objects(PASSED, PASSED_SIZE, 0);
    cpus_act_as(1);
    while (held_count > PASSED_LATE)
        give_back(held[--held_count]);
}

static void run_depot(unsigned cpu)
{
    for (unsigned i = 0; i < PASSED_LATE; i++) {
        if (cpu == 0)
            take_object(PASSED_SIZE, 0);
        else
            give_back(held[i]);
    }
}

static void verify_depot(void)
{
    expect_remote_frees(1, PASSED / 2);
    REQUIRE(class_of(PASSED_SIZE).live_objects == PASSED_LATE);
}

const struct scenario depot = {
    .name = "depot",
    .cpus = 2,
    .pages = 32,
    .preemptions = 3,
    .weak_preemptions = 2,
    .prepare = prepare_depot,
    .run = run_depot,
    .verify = verify_depot,
};

/*
 * CPU 2 frees a full slab's objects, which makes it partial and then empty. Meanwhile CPU 0 wants
 * it for a refill, and CPU 1 for one placed object, after which it gives the slab up again.
 */

#define EMPTIED_SIZE 1024

static void prepare_slab_emptied(void)
{
    hold_objects((unsigned)class_of(EMPTIED_SIZE).objects_per_slab, EMPTIED_SIZE, MM_NODE(0));
}

static void run_slab_emptied(unsigned cpu)
{
    if (cpu != 2)
        take_object(EMPTIED_SIZE, cpu == 1 ? MM_NODE(0) : 0);
    while (cpu == 2 && held_count != 0)
        give_back(held[--held_count]);
}

static void verify_slab_emptied(void)
{
    expect_remote_frees(2, 2);
    REQUIRE(class_of(EMPTIED_SIZE).live_objects == 2);
}

const struct scenario slab_emptied = {
    .name = "slab-emptied",
    .cpus = 3,
    .pages = 48,
    .last_cpu_is_far = true,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_slab_emptied,
    .run = run_slab_emptied,
    .verify = verify_slab_emptied,
};

/* CPU 0 destroys a cache while its last objects go to CPU 1's stack and, from CPU 2, to the slab.
 */

#define NAMED_SIZE 700
#define NAMED      10 /* enough to leave some in the depot */

static struct mm_cache *cache;
static unsigned frees_begun, frees_ended;
static bool destroyed;

static void prepare_cache_destroyed(void)
{
    cache = mm_cache_create("doomed", NAMED_SIZE, 0, NULL);
    REQUIRE(cache != NULL);
    for (unsigned i = 0; i < NAMED; i++)
        held[i] = take_from(cache, NAMED_SIZE);
    cpus_act_as(1);
    for (unsigned i = 2; i < NAMED; i++)
        give_back(held[i]);
    expect_remote_frees(1, 1);
}

static void run_cache_destroyed(unsigned cpu)
{
    if (cpu != 0) {
        frees_begun++;
        give_back(held[cpu - 1]);
        frees_ended++;
        return;
    }
    const bool all_were_free = frees_ended == 2;
    destroyed = mm_cache_destroy(cache);
    REQUIRE(destroyed ? frees_begun == 2 : !all_were_free);
}

static void verify_cache_destroyed(void)
{
    REQUIRE(destroyed || mm_cache_destroy(cache));
}

const struct scenario cache_destroyed = {
    .name = "cache-destroyed",
    .cpus = 3,
    .pages = 32,
    .last_cpu_is_far = true,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_cache_destroyed,
    .run = run_cache_destroyed,
    .verify = verify_cache_destroyed,
};
