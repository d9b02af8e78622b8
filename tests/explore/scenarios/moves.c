/*
 * CPU 0 moves pages while CPU 1 frees, shares and allocates them, and the mover sometimes refuses.
 * A few movable pages are scattered over the start of a 2 MiB block, and there are gaps just below
 * it.
 */
#include "sync/spinlock.h"
#include "tests/explore/scenario.h"

#define BLOCK      512
#define BELOW      64 /* pages before that block, metadata included */
#define GAPS       24
#define SCATTERED  3
#define SLOTS      (SCATTERED + 2)
#define WINDOW_PFN (MACHINE_FIRST_PFN + BLOCK)

/* The pages' holder, as a kernel's page tables would be. A page's owner word is its slot plus 1. */
static struct sync_lock slots_lock = SYNC_LOCK_INIT("slots", SYNC_RANK_CALLER);
static struct holding *slots[SLOTS];

static const struct mm_page *leaving[CPUS_MAX]; /* `from`, while that CPU is in the mover */
static unsigned moves, refusals, offers_to_refuse;

static bool move_if_held(struct mm_page *from, const struct mm_page *to)
{
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        if (slots[slot] != NULL && page_of(slots[slot]) == from) {
            REQUIRE(mm_page_owner(from) == slot + 1);
            if (mm_page_refs(from) != 1)
                return false;
            move_holding(slots[slot], to);
            return true;
        }
    }
    return false;
}

static bool move(struct mm_page *from, struct mm_page *to, void *arg)
{
    REQUIRE(arg == slots && from != to);
    leaving[cpus_current()] = from;
    const unsigned long saved = sync_lock_irq(&slots_lock);
    const bool is_refused = (offers_to_refuse >> (moves + refusals) & 1) != 0;
    const bool moved = !is_refused && move_if_held(from, to);
    sync_unlock_irq(&slots_lock, saved);
    leaving[cpus_current()] = NULL;
    ++*(moved ? &moves : &refusals);
    return moved;
}

static void put_in_slot(unsigned slot, struct mm_page *page)
{
    REQUIRE(page != NULL);
    if (page == leaving[0] || page == leaving[1])
        fail("handed out while the mover has it: %p", mm_page_address(page));
    REQUIRE(mm_page_owner(page) == 0);
    mm_page_set_owner(page, slot + 1);
    struct holding *const holding = hold_pages(page, 1);
    const unsigned long saved = sync_lock_irq(&slots_lock);
    slots[slot] = holding;
    sync_unlock_irq(&slots_lock, saved);
}

static void free_slot(unsigned slot)
{
    const unsigned long saved = sync_lock_irq(&slots_lock);
    struct holding *const holding = slots[slot];
    slots[slot] = NULL;
    sync_unlock_irq(&slots_lock, saved);
    REQUIRE(mm_page_owner(page_of(holding)) == slot + 1);
    give_back(holding);
}

/* A second reference keeps the page where it is. */
static void share_slot(unsigned slot)
{
    const unsigned long saved = sync_lock_irq(&slots_lock);
    struct mm_page *const page = page_of(slots[slot]);
    mm_page_get(page);
    sync_unlock_irq(&slots_lock, saved);
    REQUIRE(mm_page_refs(page) == 2 && mm_page_owner(page) == slot + 1);
    memory_read(mm_page_address(page), 1);
    REQUIRE(!mm_page_put(page));
}

/* The owner word changes, perhaps after the allocator has copied it to the page's new place. */
static void change_slot(unsigned old, unsigned new)
{
    const unsigned long saved = sync_lock_irq(&slots_lock);
    slots[new] = slots[old];
    slots[old] = NULL;
    mm_page_set_owner(page_of(slots[new]), new + 1);
    sync_unlock_irq(&slots_lock, saved);
}

static void scatter(size_t window_pages)
{
    ballast_take(MM_MOVABLE);
    for (unsigned slot = 0; slot < SCATTERED; slot++)
        put_in_slot(slot, ballast_detach(BLOCK + 1 + 2 * (size_t)slot));
    ballast_free(BLOCK - GAPS, GAPS + window_pages);
    mm_drain();
    mm_set_mover(move, slots);
}

/* What CPU 1 does. The last three pause the allocator. */
static enum meddling {
    FREES_AND_ALLOCATES,
    FREES_ALL,
    SHARES,
    RENAMES,
    CHECKS,
    FREES_TO_ZONE,
    MOVES_TOO,
    MEDDLINGS,
} meddling;

static void choose_among(unsigned meddlings)
{
    meddling = (enum meddling)schedule_choose(meddlings);
    offers_to_refuse = schedule_choose(2) << 1; /* none, or the second */
}

static void meddle(void)
{
    if (meddling == FREES_AND_ALLOCATES) {
        free_slot(0);
        put_in_slot(SCATTERED, mm_alloc_pages(1, MM_MOVABLE));
        put_in_slot(SCATTERED + 1, mm_alloc_pages(1, MM_MOVABLE));
    } else if (meddling == FREES_ALL) {
        for (unsigned slot = 0; slot < SCATTERED; slot++)
            free_slot(slot);
    } else if (meddling == SHARES) {
        share_slot(0);
    } else if (meddling == RENAMES) {
        change_slot(0, SCATTERED);
    } else if (meddling == CHECKS) {
        REQUIRE(mm_check());
    } else if (meddling == FREES_TO_ZONE) {
        free_slot(0);
        mm_drain_cpu(1);
    } else { /* for the frames that CPU 0 fills first */
        hold_pages(mm_claim_pages(WINDOW_PFN - GAPS, 2, MM_INSIST), 2);
    }
}

static bool won;

static void verify_moves(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.moved_pages == moves && stats.refused_moves == refusals);
    if (meddling == CHECKS)
        REQUIRE(won == (offers_to_refuse == 0));
    if (meddling != SHARES && meddling != MOVES_TOO && refusals == 0)
        REQUIRE(won);
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        if (slots[slot] != NULL)
            free_slot(slot);
    }
}

/* CPU 0 claims the few frames that the pages are in. */

#define CLAIMED ((size_t)2 * SCATTERED)

static void prepare_claim(void)
{
    scatter(CLAIMED);
}

static void choose_any(void)
{
    choose_among(MEDDLINGS);
}

static void run_claim(unsigned cpu)
{
    if (cpu == 0)
        won = hold_pages(mm_claim_pages(WINDOW_PFN, CLAIMED, MM_INSIST), CLAIMED) != NULL;
    else
        meddle();
}

const struct scenario claim_moves = {
    .name = "claim-moves",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = PAGES_TO_CACHE(2, 2),
    .preemptions = 1,
    .random_schedules = 2000,
    .prepare = prepare_claim,
    .choose = choose_any,
    .run = run_claim,
    .verify = verify_moves,
};

/* CPU 0 empties a whole 2 MiB block: with mm_compact, or by insisting on a huge page. */

static void prepare_compaction(void)
{
    scatter(BLOCK);
}

/* With a pause on CPU 1, each of the block's frames would be a place to preempt CPU 0. */
static void choose_without_pause(void)
{
    choose_among(CHECKS);
}

static void run_compaction(unsigned cpu)
{
    if (cpu != 0) {
        meddle();
    } else if (schedule_choose(2) == 0) {
        won = mm_compact(1) == 1 || meddling == FREES_ALL; /* which may leave it nothing to do */
    } else {
        struct mm_page *const huge = mm_alloc_pages_aligned(BLOCK, BLOCK, MM_INSIST);
        won = huge != NULL;
        for (unsigned slot = 0; won && slot < SLOTS; slot++)
            REQUIRE(slots[slot] == NULL || mm_page_to_pfn(page_of(slots[slot])) < WINDOW_PFN);
        mm_free_pages(huge, won ? BLOCK : 0);
    }
}

const struct scenario compaction = {
    .name = "compaction",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = BELOW + BLOCK,
    .preemptions = 1,
    .prepare = prepare_compaction,
    .choose = choose_without_pause,
    .run = run_compaction,
    .verify = verify_moves,
};
