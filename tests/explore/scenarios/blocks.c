/* A machine whose only free memory is one 2 MiB block, which changes its kind. */
#include "tests/explore/scenario.h"

#define BLOCK     512
#define BELOW     32 /* pages before that block, metadata included */
#define BLOCK_PFN (MACHINE_FIRST_PFN + BLOCK)
#define UNCACHED  70 /* pages: too many for a bin, and enough to move the block to another list */

static const unsigned hints[] = {MM_MOVABLE, MM_RECLAIMABLE, 0};
static unsigned hint;

static void prepare_block(void)
{
    ballast_take(0);
    ballast_free(BLOCK, BLOCK);
    mm_drain();
}

static void choose_hint(void)
{
    hint = hints[schedule_choose(SYNC_COUNT_OF(hints))];
}

/* CPU 0 takes the block for a movable run and empties it. CPU 1 wants a run of any kind. */

static void run_hinted_block(unsigned cpu)
{
    if (cpu == 0)
        give_back(take_pages(UNCACHED, MM_MOVABLE));
    else
        take_pages(2 * (size_t)UNCACHED, hint);
}

static void verify_hinted_block(void)
{
    REQUIRE(hint == MM_MOVABLE || mm_block_mobility(BLOCK_PFN) != MM_MOBILITY_MOVABLE);
    REQUIRE(mm_check());
    ledger_empty();
    mm_drain();
    struct mm_zone_stats stats;
    REQUIRE(mm_get_zone_stats(0, &stats) && stats.huge_blocks[MM_MOBILITY_NONE] == 1);
}

const struct scenario hinted_block = {
    .name = "hinted-block",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = BELOW + BLOCK,
    .preemptions = 1,
    .weak_preemptions = 1,
    .prepare = prepare_block,
    .choose = choose_hint,
    .run = run_hinted_block,
    .verify = verify_hinted_block,
};

/* CPU 0 lends the block, while CPU 1 asks for a page of any kind, by its policy or by a search. */

static bool is_lent, searches;
static struct holding *page;

static void choose_request(void)
{
    choose_hint();
    searches = schedule_choose(2) != 0;
}

static void run_lent_block(unsigned cpu)
{
    if (cpu == 0)
        is_lent = mm_keep_movable(BLOCK_PFN, BLOCK) == NULL;
    else
        page = hold_pages(
            mm_alloc_pages_below(1, 1, searches ? BLOCK_PFN + 1 : UINT64_MAX, hint | MM_TRY), 1);
}

/* Neither a cache nor the block's being empty again lets other requests in. */
static void verify_lent_block(void)
{
    REQUIRE(hint == MM_MOVABLE ? page != NULL : is_lent == (page == NULL));
    cpus_act_as(1);
    give_back(page);
    REQUIRE(is_lent || mm_keep_movable(BLOCK_PFN, BLOCK) == NULL);
    give_back(take_pages(1, MM_MOVABLE));
    struct holding *const claimed = hold_pages(mm_claim_pages(BLOCK_PFN + BLOCK - 1, 1, 0), 1);
    REQUIRE(claimed != NULL);
    give_back(claimed);
    REQUIRE(try_pages(1, 0) == NULL && try_pages(2, MM_RECLAIMABLE) == NULL);
}

const struct scenario lent_block = {
    .name = "lent-block",
    .cpus = 2,
    .first_page = BLOCK - BELOW,
    .pages = BELOW + BLOCK,
    .cached_pages = 2,
    .preemptions = 1,
    .prepare = prepare_block,
    .choose = choose_request,
    .run = run_lent_block,
    .verify = verify_lent_block,
};
