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
    static const unsigned choices[8] = {MM_NODE(0), MM_RECLAIMABLE, MM_MOVABLE,
                                        MM_MOVABLE, MM_INSIST,      MM_RESERVE};
    const unsigned flags = choices[schedule_choose(SYNC_COUNT_OF(choices))];
    const unsigned kind = schedule_choose(SYNC_COUNT_OF(sizes) + 3);
    if (kind < SYNC_COUNT_OF(sizes))
        return (may_run_out ? try_object : take_object)(sizes[kind], flags & ~MM_MOVABLE);
    const size_t n = kind == SYNC_COUNT_OF(sizes) ? 2 + schedule_choose(3) : 1;
    return (may_run_out ? try_pages : take_pages)(n, flags);
}

static void shelve(size_t place, struct holding *new)
{
    struct holding *const old = shelf[place];
    shelf[place] = new;
    give_back(old);
}

/* Puts something new on the shelf, and frees what was there. */
static void trade(void)
{
    struct holding *const new = schedule_choose(4) != 0 ? take_something() : NULL;
    shelve(schedule_choose(SHELF), new);
}

static bool move_on_shelf(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    (void)arg;
    const void *const start = mm_page_address(from);
    for (size_t place = 0; place < SHELF; place++) {
        struct holding *const holding = shelf[place];
        if (holding_is(holding, start, n)) {
            shelf[place] = NULL;
            move_holding(holding, to);
            shelve(place, holding);
            return true;
        }
    }
    return false;
}

static size_t shrink_shelf(const struct mm_shortage *shortage, void *arg)
{
    (void)shortage, (void)arg;
    shelve(schedule_choose(SHELF), NULL);
    return 1;
}

/* Movable pages are in the way of some of these claims. */
static void claim_shelved(void)
{
    const struct holding *const holding = shelf[schedule_choose(SHELF)];
    if (holding != NULL)
        give_back(hold_pages(mm_claim_pages(mm_page_to_pfn(page_of(holding)), 2, MM_INSIST), 2));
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
        else if (kind < 6)
            mm_trim();
        else if (kind < 10 && may_run_out)
            claim_shelved();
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
    mm_set_hooks(
        &(struct mm_hooks){.move = move_on_shelf, .shrink = shrink_shelf, .reserve_pages = 2});
}

const struct scenario mixed = {
    .name = "mixed",
    .cpus = CPUS_MAX,
    .pages = 400,
    .cached_pages = 2,
    .last_cpu_is_far = true,
    .has_all_policies = true,
    .random_schedules = 800,
    .weak_random_schedules = 40,
    .prepare = prepare_mixed,
    .run = run_random_calls,
    .interrupt = interrupt,
    .verify = verify_random_calls,
};

/* The same with so little memory that requests often reclaim, move and shrink, and some fail. */
const struct scenario scarce = {
    .name = "scarce",
    .cpus = CPUS_MAX,
    .pages = 48,
    .cached_pages = 2,
    .last_cpu_is_far = true,
    .has_all_policies = true,
    .random_schedules = 300,
    .weak_random_schedules = 25,
    .prepare = prepare_scarce,
    .run = run_random_calls,
    .interrupt = interrupt,
    .verify = verify_random_calls,
};
