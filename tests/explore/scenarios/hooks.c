/* The rules of mm_set_hooks for a full machine: `shrink`, `low` and the reserve. */
#include "sync/spinlock.h"
#include "tests/explore/scenario.h"

#define PAGES 64

/*
 * Two CPUs insist on memory of a full machine. `shrink` sleeps, and then frees one page of a hoard
 * that has pages on both nodes.
 */

#define FAR       (PAGES - 4) /* on node 1 */
#define NEAR      (PAGES / 2)
#define LONG_RUN  9
#define LONG_ASKS 512 /* the most pages that such a run may ask for */

static const size_t hoard_places[] = {FAR + 2, FAR, NEAR + 8, NEAR + 6, NEAR + 4, NEAR + 2};

static const struct plea {
    size_t pages; /* that CPU 0 wants; CPU 1 wants one, or nothing if CPU 0 must fail */
    unsigned flags;
    uint64_t end_pfn;
    enum {
        HONEST,
        MODEST,   /* it says that it has freed nothing */
        BOASTFUL, /* it says that it has freed all, and frees nothing */
        TIRELESS, /* it frees a page to its zone and takes it again, for as long as it is asked */
    } manner;
    bool must_fail;
} pleas[] = {
    {1, 0, UINT64_MAX, HONEST, false},
    {1, MM_NODE(0), UINT64_MAX, HONEST, false},
    {1, 0, MACHINE_FIRST_PFN + NEAR + 5, HONEST, false},
    {1, 0, UINT64_MAX, MODEST, false},
    {1, 0, UINT64_MAX, BOASTFUL, true},
    {LONG_RUN, 0, UINT64_MAX, TIRELESS, true},
};

static struct sync_lock hoard_lock = SYNC_LOCK_INIT("hoard", SYNC_RANK_CALLER);
static struct holding *hoard[SYNC_COUNT_OF(hoard_places)];
static const struct plea *plea;
static size_t pages_asked;
static unsigned shrinks;

static struct holding *take_from_hoard(const struct mm_shortage *shortage)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(hoard); i++) {
        struct holding *const holding = hoard[i];
        const unsigned node = hoard_places[i] >= FAR;
        if (holding != NULL && MACHINE_FIRST_PFN + hoard_places[i] < shortage->end_pfn &&
            (shortage->node == MM_ANY_NODE || shortage->node == node)) {
            hoard[i] = NULL;
            return holding;
        }
    }
    return NULL;
}

static size_t shrink(const struct mm_shortage *shortage, void *arg)
{
    REQUIRE(arg == hoard && shortage->pages > 1);
    if (cpus_current() == 0) {
        REQUIRE(shortage->node == (plea->flags != 0 ? 0 : MM_ANY_NODE));
        REQUIRE(shortage->end_pfn == plea->end_pfn);
    }
    shrinks++;
    pages_asked += shortage->pages;
    if (plea->manner == BOASTFUL)
        return shortage->pages;
    if (plea->manner == TIRELESS) {
        REQUIRE(pages_asked <= LONG_ASKS);
        give_back(hoard[0]);
        mm_drain_cpu(cpus_current());
        hoard[0] = take_pages(1, 0);
        return 1;
    }
    cpus_sleep();
    const unsigned long saved = sync_lock_irq(&hoard_lock);
    struct holding *const victim = take_from_hoard(shortage);
    sync_unlock_irq(&hoard_lock, saved);
    give_back(victim);
    return victim != NULL && plea->manner == HONEST;
}

static void prepare_shrink(void)
{
    ballast_take(0);
    for (size_t i = 0; i < SYNC_COUNT_OF(hoard); i++)
        hoard[i] = hold_pages(ballast_detach(hoard_places[i]), 1);
    mm_set_hooks(&(struct mm_hooks){.shrink = shrink, .arg = hoard});
}

static void choose_plea(void)
{
    plea = &pleas[schedule_choose(SYNC_COUNT_OF(pleas))];
}

static void run_shrink(unsigned cpu)
{
    if (cpu == 0) {
        const struct mm_page *const first =
            mm_alloc_pages_below(plea->pages, 1, plea->end_pfn, plea->flags | MM_INSIST);
        REQUIRE((hold_pages(first, plea->pages) == NULL) == plea->must_fail);
    } else if (!plea->must_fail) {
        take_pages(1, MM_INSIST);
    }
}

static void verify_shrink(void)
{
    REQUIRE(pauses_in_run == 0 || plea->must_fail);
    if (plea->manner == BOASTFUL)
        REQUIRE(shrinks == 1);
    if (plea->manner == TIRELESS)
        REQUIRE(pages_asked == LONG_ASKS);
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.shrinks == shrinks && stats.failures == plea->must_fail);
}

const struct scenario shrink_hook = {
    .name = "shrink-hook",
    .cpus = 2,
    .pages = PAGES,
    .cached_pages = 2,
    .last_cpu_is_far = true,
    .preemptions = 1,
    .random_schedules = 500,
    .prepare = prepare_shrink,
    .choose = choose_plea,
    .run = run_shrink,
    .verify = verify_shrink,
};

/* Two CPUs take a node below the mark, together or by one request. No page is cached. */

#define LOW_MARK   8
#define FREE_PAGES 12 /* well above it */

static unsigned low_calls;
static size_t first_request;
static struct holding *taken[2];

static void note_low(unsigned node, void *arg)
{
    REQUIRE(node == 0 && arg == &low_calls && mm_nr_free_pages() < LOW_MARK);
    low_calls++;
}

static void prepare_low(void)
{
    ballast_take(0);
    ballast_free(PAGES / 2 - FREE_PAGES, FREE_PAGES);
    mm_drain();
    mm_set_hooks(&(struct mm_hooks){.low = note_low, .arg = &low_calls, .low_pages = LOW_MARK});
}

static void choose_requests(void)
{
    first_request = 1 + 2 * (size_t)schedule_choose(2);
}

static void run_low(unsigned cpu)
{
    taken[cpu] = take_pages(cpu == 0 ? first_request : FREE_PAGES / 2 - first_request, 0);
}

static void free_and_take_again(size_t freed, size_t wanted)
{
    for (size_t cpu = 0; cpu < freed; cpu++)
        give_back(taken[cpu]);
    mm_drain();
    taken[0] = take_pages(wanted, 0);
}

/* Just above the mark is not far enough for another call. */
static void verify_low(void)
{
    REQUIRE(low_calls == 1);
    free_and_take_again(1, first_request);
    REQUIRE(low_calls == 1);
    free_and_take_again(2, FREE_PAGES / 2);
    REQUIRE(low_calls == 2);
}

const struct scenario low_mark = {
    .name = "low-mark",
    .cpus = 2,
    .pages = PAGES / 2,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_low,
    .choose = choose_requests,
    .run = run_low,
    .verify = verify_low,
};

/* Each of two CPUs asks for two pages, and there are three or five more than the reserve. */

#define RESERVE 4
#define WANTED  2

static const unsigned rival_flags[][2] = {{0, 0}, {MM_TRY, MM_TRY}, {0, MM_RESERVE}};
static const unsigned *flags_of;
static size_t spare_pages;

static void prepare_reserve(void)
{
    ballast_take(0);
    mm_set_hooks(&(struct mm_hooks){.reserve_pages = RESERVE});
}

static void choose_rivals(void)
{
    flags_of = rival_flags[schedule_choose(SYNC_COUNT_OF(rival_flags))];
    spare_pages = WANTED + 1 + WANTED * (size_t)schedule_choose(2);
    ballast_free(PAGES / 2 - RESERVE - spare_pages, RESERVE + spare_pages);
    mm_drain();
}

static void run_reserve(unsigned cpu)
{
    taken[cpu] = try_pages(WANTED, flags_of[cpu]);
}

static void verify_reserve(void)
{
    const size_t served = (size_t)(taken[0] != NULL) + (taken[1] != NULL);
    struct mm_stats stats;
    mm_get_stats(&stats);
    if (flags_of[1] == MM_RESERVE) {
        REQUIRE(taken[1] != NULL && (stats.reserve_uses != 0 || stats.free_pages >= RESERVE));
    } else {
        REQUIRE(stats.free_pages - stats.cached_pages >= RESERVE && stats.reserve_uses == 0);
        REQUIRE(served == spare_pages / WANTED || flags_of[0] == MM_TRY);
    }

    /* No refill brings the reserve within reach of other requests. */
    mm_drain();
    for (size_t left = stats.free_pages; left != 0; left--) {
        REQUIRE(left > RESERVE || try_pages(1, MM_TRY) == NULL);
        take_pages(1, MM_RESERVE);
    }
}

const struct scenario reserve_edge = {
    .name = "reserve-edge",
    .cpus = 2,
    .pages = PAGES / 2,
    .cached_pages = 8,
    .preemptions = 1,
    .weak_preemptions = 1,
    .random_schedules = 500,
    .prepare = prepare_reserve,
    .choose = choose_rivals,
    .run = run_reserve,
    .verify = verify_reserve,
};
