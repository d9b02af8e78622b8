/*
 * CPU 0 moves pages while CPU 1 frees, shares and allocates them, and the mover sometimes refuses.
 * A few movable pages are scattered over the start of a 2 MiB block, and there are gaps just below
 * it.
 */
#include "tests/explore/scenarios/table.h"

#define BLOCK      512
#define BELOW      48 /* pages before that block, metadata included */
#define GAPS       24
#define SCATTERED  3
#define WINDOW_PFN (MACHINE_FIRST_PFN + BLOCK)

/* The last of them is a run of `last_pages`. */
static void scatter(size_t window_pages, size_t last_pages)
{
    ballast_take(MM_MOVABLE);
    for (unsigned slot = 0; slot < SCATTERED; slot++)
        table_claim(slot, BLOCK + 1 + 2 * (size_t)slot, slot == SCATTERED - 1 ? last_pages : 1);
    ballast_free(BLOCK - GAPS, GAPS + window_pages);
    mm_drain();
}

/* What CPU 1 does. */
static enum meddling {
    FREES_AND_ALLOCATES,
    FREES_ALL,
    SHARES,
    CHANGES_OWNER,
    CHECKS,
    FREES_TO_ZONE,
    MOVES_TOO,
    MEDDLINGS,
} meddling;

static void choose_meddling(void)
{
    meddling = (enum meddling)schedule_choose(MEDDLINGS);
    table_mover.offers_to_refuse = schedule_choose(2) << 1; /* none, or the second */
}

static void meddle(void)
{
    if (meddling == FREES_AND_ALLOCATES) {
        table_free(0, 1);
        table_allocate(TABLE_SLOTS - 1, 1);
        table_allocate(TABLE_SLOTS - 2, 1);
    } else if (meddling == FREES_ALL) {
        for (unsigned slot = 0; slot < SCATTERED; slot++)
            table_free(slot, 1);
    } else if (meddling == SHARES) {
        table_get_reference(0);
        table_put_reference();
    } else if (meddling == CHANGES_OWNER) {
        table_change_owner(0);
    } else if (meddling == CHECKS) {
        REQUIRE(mm_check());
    } else if (meddling == FREES_TO_ZONE) {
        table_free(0, 1);
        mm_drain_cpu(1);
    } else { /* for the frames that CPU 0 fills first */
        hold_pages(mm_claim_pages(WINDOW_PFN - GAPS, 2, MM_INSIST), 2);
    }
}

static bool won;

/* CPU 0 claims the few frames that the pages are in. The mover is that of mm_set_mover. */

#define CLAIMED ((size_t)2 * SCATTERED)

static void prepare_claim(void)
{
    scatter(CLAIMED, 1);
    mm_set_mover(table_move_page, &table_mover);
}

static void run_claim(unsigned cpu)
{
    if (cpu == 0)
        won = hold_pages(mm_claim_pages(WINDOW_PFN, CLAIMED, MM_INSIST), CLAIMED) != NULL;
    else
        meddle();
}

static void verify_claim(void)
{
    if (meddling != SHARES && meddling != MOVES_TOO && table_mover.refusals == 0)
        REQUIRE(won);
    table_close();
}

const struct scenario claim_moves = {
    .name = "claim-moves",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = BELOW + 16,
    .cached_pages = 2,
    .preemptions = 1,
    .random_schedules = 500,
    .prepare = prepare_claim,
    .choose = choose_meddling,
    .run = run_claim,
    .verify = verify_claim,
};

/*
 * CPU 0 empties a whole 2 MiB block: with mm_compact, or by insisting on a huge page. Each of its
 * frames is a place to preempt CPU 0, so the schedules are random ones.
 */

static void prepare_compaction(void)
{
    scatter(BLOCK, 3);
    mm_set_hooks(&(struct mm_hooks){.move = table_move, .arg = &table_mover});
}

static void choose_compaction(void)
{
    choose_meddling();
    table_mover.sleeps = true;
}

static void empty_block(bool compacts)
{
    if (compacts) {
        won = mm_compact(1) == 1;
        return;
    }
    struct mm_page *const huge = mm_alloc_pages_aligned(BLOCK, BLOCK, MM_INSIST);
    won = huge != NULL;
    REQUIRE(!won || !table_has_any(BLOCK, BLOCK));
    mm_free_pages(huge, won ? BLOCK : 0);
}

static void run_compaction(unsigned cpu)
{
    if (cpu == 0)
        empty_block(schedule_choose(2) == 0);
    else
        meddle();
}

/* A page that CPU 1 caches after the drain makes the block look pinned, but only for that try. */
static void verify_compaction(void)
{
    if (meddling == CHANGES_OWNER)
        REQUIRE(won == (table_mover.offers_to_refuse == 0));
    table_mover.offers_to_refuse = 0;
    if (!won)
        empty_block(true);
    REQUIRE(won);
    table_close();
}

const struct scenario compaction = {
    .name = "compaction",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = BELOW + BLOCK,
    .cached_pages = 2,
    .random_schedules = 400,
    .prepare = prepare_compaction,
    .choose = choose_compaction,
    .run = run_compaction,
    .verify = verify_compaction,
};
