/* The calls that larger kernels make, while another CPU allocates. */
#include "sync/spinlock.h"
#include "tests/explore/scenario.h"

#define PAGES 40
#define SPARE 48
#define FIRST 64

static void use_page(void)
{
    give_back(try_pages(1, 0));
}

/*
 * CPU 0 adds memory above or below a full machine, beside it or apart, on its node or on a new one.
 * CPU 1 allocates and frees. CPU 2 looks the new frames up, or tries to add the same range, or
 * adds the upper half of it while CPU 0 adds the lower.
 */

static struct mm_range added;
static enum {
    LOOKS_UP,
    ADDS_THE_SAME,
    ADDS_A_HALF,
    THIRD_CPUS,
} third_cpu;
static unsigned additions;
static struct sync_u32 has_returned; /* relaxed, so that it orders nothing */

static void prepare_full(void)
{
    ballast_take(0);
    ballast_free(FIRST + PAGES - 1, 1);
    mm_drain();
}

static void choose_range(void)
{
    static const struct {
        size_t first, end;
        unsigned node;
    } places[] = {
        {FIRST + PAGES, FIRST + PAGES + SPARE, 0},
        {FIRST - SPARE, FIRST - 4, 0},
        {FIRST + PAGES + 4, FIRST + PAGES + SPARE, 1},
    };
    const unsigned place = schedule_choose(SYNC_COUNT_OF(places));
    added = (struct mm_range){(MACHINE_FIRST_PFN + places[place].first) * MM_PAGE_SIZE,
                              (MACHINE_FIRST_PFN + places[place].end) * MM_PAGE_SIZE,
                              places[place].node};
    third_cpu = schedule_choose(THIRD_CPUS);
}

static void look_up(uint64_t pfn)
{
    const struct mm_page *const page = mm_pfn_to_page(pfn);
    REQUIRE(page == NULL || mm_page_to_pfn(page) == pfn);
    REQUIRE(page == NULL || mm_address_to_page(mm_page_address(page)) == page);
}

static void run_memory_added(unsigned cpu)
{
    if (cpu == 1) {
        use_page();
        give_back(try_object(64, 0));
    } else if (cpu == 0 || third_cpu != LOOKS_UP) {
        struct mm_range range = added;
        if (third_cpu == ADDS_A_HALF)
            *(cpu == 0 ? &range.end : &range.start) = (added.start + added.end) / 2;
        const bool is_added = mm_add_memory(&range) == NULL;
        additions += is_added;
        sync_store(&has_returned, 1);
        if (is_added)
            take_pages(3, MM_NODE(added.node));
    } else {
        look_up(added.end / MM_PAGE_SIZE - 1);
        look_up(MACHINE_FIRST_PFN + FIRST + PAGES - 1);
        (void)mm_estimate_free_pages();
        for (unsigned long spins = 0; sync_load(&has_returned) == 0; spins++)
            sync_relax(spins);
        (void)mm_estimate_free_pages();
    }
}

static void verify_memory_added(void)
{
    REQUIRE(additions == (third_cpu == ADDS_A_HALF ? 2 : 1));
    REQUIRE(mm_estimate_free_pages() == mm_nr_free_pages());
    cpus_act_as(1);
    take_pages(4, 0);
}

const struct scenario memory_added = {
    .name = "memory-added",
    .cpus = 3,
    .first_page = FIRST,
    .pages = PAGES,
    .cached_pages = 2,
    .spare_pages = SPARE,
    .preemptions = 1,
    .random_schedules = 500,
    .weak_random_schedules = 200,
    .prepare = prepare_full,
    .choose = choose_range,
    .run = run_memory_added,
    .verify = verify_memory_added,
};

/*
 * Six frames in a row are free, and CPU 1 caches some of them. CPU 0 claims five, or asks for two
 * below the third, while CPU 1 takes a page. Only that page may make the claim fail.
 */

#define FREE_FIRST (FIRST + PAGES - 8)
#define FREE_PAGES 6
#define FREE_PFN   (MACHINE_FIRST_PFN + FREE_FIRST)

static bool asks_below;
static struct holding *placed, *single;

static void prepare_row(void)
{
    ballast_take(0);
    cpus_act_as(1);
    ballast_free(FREE_FIRST, FREE_PAGES);
}

static void choose_placement(void)
{
    asks_below = schedule_choose(2) != 0;
    if (schedule_choose(2) != 0)
        mm_drain();
}

static size_t placed_pages(void)
{
    return asks_below ? 2 : FREE_PAGES - 1;
}

static void run_placed(unsigned cpu)
{
    const size_t n = placed_pages();
    if (cpu == 1)
        single = take_pages(1, 0);
    else if (asks_below)
        placed = hold_pages(mm_alloc_pages_below(n, 1, FREE_PFN + n, 0), n);
    else
        placed = hold_pages(mm_claim_pages(FREE_PFN, n, 0), n);
}

static void verify_placed(void)
{
    if (placed != NULL)
        REQUIRE(mm_page_to_pfn(page_of(placed)) == FREE_PFN);
    else
        REQUIRE(mm_page_to_pfn(page_of(single)) < FREE_PFN + placed_pages());
    REQUIRE(mm_nr_free_pages() == FREE_PAGES - 1 - (placed != NULL ? placed_pages() : 0));
}

const struct scenario placed_requests = {
    .name = "placed-requests",
    .cpus = 2,
    .first_page = FIRST,
    .pages = PAGES,
    .cached_pages = 2,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_row,
    .choose = choose_placement,
    .run = run_placed,
    .verify = verify_placed,
};

/* Two batches need all six frames. CPU 0 drains first, and CPU 1 frees its own and takes it again.
 */

#define BATCH (FREE_PAGES / 2)

static void take_batch(struct holding *holdings[BATCH])
{
    struct mm_page *pages[BATCH];
    if (mm_alloc_page_batch(pages, BATCH, 0) != BATCH)
        fail("false out-of-memory: a batch came back short");
    for (unsigned i = 0; i < BATCH; i++)
        holdings[i] = hold_pages(pages[i], 1);
}

static void run_batches(unsigned cpu)
{
    struct holding *holdings[BATCH];
    if (cpu == 0)
        mm_drain();
    take_batch(holdings);
    if (cpu == 1) {
        struct mm_page *pages[BATCH];
        for (unsigned i = 0; i < BATCH; i++)
            pages[i] = mm_address_to_page(let_go(holdings[i]));
        mm_free_page_batch(pages, BATCH);
        take_batch(holdings);
    }
}

const struct scenario batches = {
    .name = "batches",
    .cpus = 2,
    .first_page = FIRST,
    .pages = PAGES,
    .cached_pages = 2,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_row,
    .run = run_batches,
};

/*
 * Two CPUs insist on a page of a full machine, and the shrinker has two to give. It frees both at
 * once, and first makes a request of its own, which must not bring it back into itself.
 */

static struct sync_lock hoard_lock = SYNC_LOCK_INIT("hoard", SYNC_RANK_CALLER);
static struct holding *hoard[2];
static unsigned hoarded;
static bool is_shrinking[CPUS_MAX];

static size_t shrink(size_t pages, void *arg)
{
    REQUIRE(pages != 0 && arg == hoard && !is_shrinking[cpus_current()]);
    is_shrinking[cpus_current()] = true;
    REQUIRE(try_pages(3, MM_INSIST) == NULL);
    const unsigned long saved = sync_lock_irq(&hoard_lock);
    const size_t freed = hoarded;
    while (hoarded != 0)
        give_back(hoard[--hoarded]);
    sync_unlock_irq(&hoard_lock, saved);
    is_shrinking[cpus_current()] = false;
    return freed;
}

static void prepare_shrinker(void)
{
    while (hoarded < SYNC_COUNT_OF(hoard))
        hoard[hoarded++] = take_pages(1, 0);
    ballast_take(0);
    mm_set_shrinker(shrink, hoard);
}

static void run_shrinker(unsigned cpu)
{
    (void)cpu;
    take_pages(1, MM_INSIST);
}

static void verify_shrinker(void)
{
    REQUIRE(try_pages(1, MM_INSIST) == NULL);
}

const struct scenario shrinker = {
    .name = "shrinker",
    .cpus = 2,
    .pages = 32,
    .cached_pages = 2,
    .preemptions = 1,
    .random_schedules = 500,
    .prepare = prepare_shrinker,
    .run = run_shrinker,
    .verify = verify_shrinker,
};
