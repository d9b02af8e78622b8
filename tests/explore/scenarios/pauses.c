/* A pause against fast paths, other pauses, a CPU that has stopped, and interrupts. */
#include "sync/barrier.h"
#include "sync/gate.h"
#include "tests/explore/scenario.h"

#define SIZE 64

static void use_page(void)
{
    give_back(take_pages(1, 0));
}

static void use_object(void)
{
    give_back(take_object(SIZE, 0));
}

/* Leaves this CPU with cached pages, cached objects and a slab. */
static void use_both(void)
{
    use_object();
    use_page();
}

static void expect_caches(unsigned cpu, bool in_use)
{
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(cpu, &stats));
    REQUIRE((stats.pages.cached != 0) == in_use);
    REQUIRE((stats.objects.cached != 0) == in_use);
}

/* CPU 1 empties the caches that CPU 0's fast paths are using. */

static void prepare_warm_caches(void)
{
    use_both();
    expect_caches(0, true);
}

static void run_drain_fast_path(unsigned cpu)
{
    if (cpu == 0)
        use_both();
    else
        mm_drain();
}

const struct scenario drain_fast_path = {
    .name = "drain-fast-path",
    .cpus = 2,
    .pages = 32,
    .cached_pages = 2,
    .preemptions = 3,
    .weak_preemptions = 2,
    .prepare = prepare_warm_caches,
    .run = run_drain_fast_path,
};

/*
 * Two CPUs each want a page, and exactly two are free. They are CPU 2's empty slab and the stack
 * that lists its objects, and CPU 2 is idle.
 */

static void prepare_two_out_of_memory(void)
{
    cpus_act_as(2);
    struct mm_page *const spare = mm_alloc_pages(2, 0);
    ballast_take(0);
    mm_free_pages(spare, 2);
    mm_drain();
    use_object();
    REQUIRE(mm_nr_free_pages() == 0);
}

static void run_two_out_of_memory(unsigned cpu)
{
    if (cpu != 2)
        take_pages(1, 0);
}

static void verify_two_out_of_memory(void)
{
    REQUIRE(try_pages(1, 0) == NULL);
}

const struct scenario two_out_of_memory = {
    .name = "two-out-of-memory",
    .cpus = 3,
    .pages = 32,
    .cached_pages = 4, /* so that a refill takes both pages */
    .preemptions = 1,
    .random_schedules = 2000,
    .prepare = prepare_two_out_of_memory,
    .run = run_two_out_of_memory,
    .verify = verify_two_out_of_memory,
};

/* CPU 1 stops for good and CPU 0 takes its caches back, while CPU 2 frees into CPU 1's slab. */

static struct sync_barrier farewell;
static struct holding *orphan;

static void prepare_cpu_offline(void)
{
    sync_barrier_init(&farewell, 2);
    cpus_act_as(1);
    orphan = take_object(SIZE, 0);
    use_both();
    expect_caches(1, true);
}

static void run_cpu_offline(unsigned cpu)
{
    if (cpu == 2) {
        give_back(orphan);
        return;
    }
    if (cpu == 1)
        use_page();
    sync_barrier_wait(&farewell);
    if (cpu == 0)
        mm_drain_cpu(1);
}

static void verify_cpu_offline(void)
{
    expect_caches(1, false);
    if (HARTWOOD_DEBUG)
        mm_drain_cpu(2); /* the orphan is in its quarantine */
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.slab_pages == 0);
}

const struct scenario cpu_offline = {
    .name = "cpu-offline",
    .cpus = 3,
    .pages = 48,
    .cached_pages = 2,
    .last_cpu_is_far = true,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_cpu_offline,
    .run = run_cpu_offline,
    .verify = verify_cpu_offline,
};

/* A CPU that waits at its gate during one pause gets in before the next, and never during one. */

static bool entered, paused;

static void pause_twice(void)
{
    bool was_waiting = false;
    for (unsigned round = 0; round < 2; round++) {
        sync_pause();
        REQUIRE(!was_waiting || entered || memory_is_weak); /* where it may not have been seen */
        paused = true;
        cpus_step(NULL, 0, NULL); /* a chance for CPU 0 to run */
        paused = false;
        was_waiting = cpus_is_waiting(0);
        sync_resume();
    }
}

static void run_pause_again(unsigned cpu)
{
    const unsigned long saved = hartwood_port_irq_save();
    if (cpu == 0) {
        sync_gate_enter(sync_this_cpu());
        REQUIRE(!paused);
        entered = true;
        sync_gate_leave(sync_this_cpu());
    } else {
        pause_twice();
    }
    hartwood_port_irq_restore(saved);
}

const struct scenario pause_again = {
    .name = "pause-again",
    .cpus = 2,
    .pages = 24,
    .preemptions = 5,
    .weak_preemptions = 3,
    .run = run_pause_again,
};

/* A CPU that waits to pause is not overtaken for long by one that pauses in a loop. */

#define MOST_OVERTAKERS 9 /* sync/gate.c's limit, and the pause that is under way */

static bool was_served;

static void run_pauses_in_turn(unsigned cpu)
{
    const unsigned long saved = hartwood_port_irq_save();
    unsigned overtakers = 0;
    for (unsigned round = 0; round < (cpu == 0 ? 1 : 2 * MOST_OVERTAKERS); round++) {
        sync_pause_cpu(1);
        was_served |= cpu == 0;
        overtakers += !was_served && cpus_is_waiting(0);
        REQUIRE(overtakers <= MOST_OVERTAKERS || memory_is_weak);
        sync_resume_cpu(1);
    }
    hartwood_port_irq_restore(saved);
}

const struct scenario pauses_in_turn = {
    .name = "pauses-in-turn",
    .cpus = 2,
    .pages = 24,
    .preemptions = 2,
    .run = run_pauses_in_turn,
};

/* Handlers allocate on both CPUs, of which one allocates too and the other pauses. */

static void run_interrupts(unsigned cpu)
{
    if (cpu == 0) {
        use_both();
        give_back(take_pages(3, 0)); /* no cache holds these, so it takes the zone's lock */
    } else {
        mm_drain_cpu(0);
    }
}

const struct scenario interrupts = {
    .name = "interrupts",
    .cpus = 2,
    .pages = 32,
    .cached_pages = 2,
    .preemptions = 3,
    .weak_preemptions = 1,
    .prepare = prepare_warm_caches,
    .run = run_interrupts,
    .interrupt = use_both,
};
