/* Four CPUs on two nodes make random calls under interrupts, and free each other's memory. */
#include "sync/atomic.h"
#include "tests/explore/scenario.h"

#define CALLS          20 /* by each CPU */
#define MAX_INTERRUPTS 16
#define SHELF          16
#define NAMED_SIZE     600

static struct holding *shelf[SHELF];
static unsigned interrupt_count;
static bool may_run_out;
static struct mm_cache *named;
static struct sync_u32 constructed;

/* The atomic operation lets other CPUs in while a slab is half made. */
static void construct(void *object)
{
    (void)object;
    sync_fetch_add(&constructed, 1);
}

static struct holding *take_something(void)
{
    static const size_t sizes[] = {200, 1024, 1024, 1024, 2048, 5000, 8192};
    if (schedule_choose(6) == 0)
        return (may_run_out ? try_from : take_from)(named, NAMED_SIZE);
    static const unsigned choices[8] = {MM_NODE(0), MM_RECLAIMABLE, MM_MOVABLE, MM_INSIST};
    const unsigned flags = choices[schedule_choose(SYNC_COUNT_OF(choices))];
    const unsigned kind = schedule_choose(SYNC_COUNT_OF(sizes) + 3);
    if (kind < SYNC_COUNT_OF(sizes))
        return (may_run_out ? try_object : take_object)(sizes[kind], flags & ~MM_MOVABLE);
    const size_t n = kind == SYNC_COUNT_OF(sizes) ? 2 + schedule_choose(3) : 1;
    return (may_run_out ? try_pages : take_pages)(n, flags);
}

/* Puts something new on the shelf, and frees what was there. */
static void trade(void)
{
    struct holding *const new = schedule_choose(4) != 0 ? take_something() : NULL;
    struct holding **const place = &shelf[schedule_choose(SHELF)];
    struct holding *const old = *place;
    *place = new;
    give_back(old);
}

static void run_random_calls(unsigned cpu)
{
    (void)cpu;
    for (unsigned call = 0; call < CALLS; call++) {
        const unsigned kind = schedule_choose(100);
        if (kind == 0)
            REQUIRE(mm_check());
        else if (kind == 1)
            mm_drain();
        else if (kind == 2)
            mm_drain_cpu(schedule_choose(CPUS_MAX));
        else if (kind == 3)
            REQUIRE(mm_cache_destroy(mm_cache_create("brief", NAMED_SIZE, 0, NULL)));
        else
            trade();
    }
}

static void interrupt(void)
{
    if (interrupt_count++ < MAX_INTERRUPTS)
        trade();
}

static void prepare_mixed(void)
{
    named = mm_cache_create("named", NAMED_SIZE, 0, construct);
    REQUIRE(named != NULL);
}

static void verify_random_calls(void)
{
    REQUIRE(mm_check());
    ledger_empty();
    REQUIRE(mm_cache_destroy(named));
}

static void prepare_scarce(void)
{
    prepare_mixed();
    may_run_out = true;
}

const struct scenario mixed = {
    .name = "mixed",
    .cpus = CPUS_MAX,
    .pages = 3 * PAGES_TO_CACHE(2, CPUS_MAX), /* node 0's buddy zone has 3/8 of them */
    .last_cpu_is_far = true,
    .has_all_policies = true,
    .random_schedules = 2000,
    .prepare = prepare_mixed,
    .run = run_random_calls,
    .interrupt = interrupt,
    .verify = verify_random_calls,
};

/* The same with so little memory that requests often reclaim, and some fail. */
const struct scenario scarce = {
    .name = "scarce",
    .cpus = CPUS_MAX,
    .pages = 32,
    .last_cpu_is_far = true,
    .has_all_policies = true,
    .random_schedules = 2000,
    .prepare = prepare_scarce,
    .run = run_random_calls,
    .interrupt = interrupt,
    .verify = verify_random_calls,
};
