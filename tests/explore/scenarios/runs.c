/*
 * Movable runs. CPU 0 claims a window of frames, which holds an aligned run, a free frame and the
 * start of another run. The new places are among a few gaps elsewhere.
 *
 *     slot    0 1 2 3 . 4 5 6
 *     window  ^^^^^^^^^^^
 */
#include "tests/explore/scenarios/table.h"

#define PAGES        48
#define WINDOW       24
#define WINDOW_PAGES 6
#define RUN_PAGES    4
#define CROSSER      RUN_PAGES /* the slot of the run that crosses the window's end */
#define GAPS         34 /* not aligned, so that the first fit would not do for the first run */

static bool won;

static void prepare_runs(void)
{
    ballast_take(0);
    table_claim(0, WINDOW, RUN_PAGES);
    table_claim(CROSSER, WINDOW + RUN_PAGES + 1, 3);
    ballast_free(WINDOW + RUN_PAGES, 1);
    ballast_free(GAPS, PAGES - GAPS);
    mm_drain();
    mm_set_hooks(&(struct mm_hooks){.move = table_move, .arg = &table_mover});
}

static bool claim(size_t index, size_t n)
{
    return hold_pages(mm_claim_pages(MACHINE_FIRST_PFN + index, n, MM_INSIST), n) != NULL;
}

static void choose_refusal(void)
{
    table_mover.offers_to_refuse = schedule_choose(2) << 1; /* none, or the second */
}

/* CPU 1 frees the first run, or its start, its middle or its end, and allocates a page. */

static const struct part {
    unsigned start, pages; /* in slots, or for a window in places of machine_memory */
} parts[] = {{0, RUN_PAGES}, {0, 1}, {1, 2}, {3, 1}, {CROSSER + 1, 2}};

static const struct part *part;

static void choose_part(void)
{
    part = &parts[schedule_choose(SYNC_COUNT_OF(parts))];
    choose_refusal();
}

static void run_run_freed(unsigned cpu)
{
    if (cpu == 0) {
        won = claim(WINDOW, WINDOW_PAGES);
    } else {
        table_free(part->start, part->pages);
        table_allocate(TABLE_SLOTS - RUN_PAGES, 1);
    }
}

/* The mover also refuses a run that has left the table, and whose free has not begun yet. */
static void verify_runs(void)
{
    REQUIRE(won || table_mover.refusals != 0);
    table_close();
}

const struct scenario run_freed = {
    .name = "run-freed",
    .cpus = 2,
    .pages = PAGES,
    .cached_pages = 4,
    .preemptions = 1,
    .random_schedules = 1000,
    .prepare = prepare_runs,
    .choose = choose_part,
    .run = run_run_freed,
    .verify = verify_runs,
};

/* CPU 1 frees the first run whole, so the mover must never be offered a part of it. */

static bool move_whole(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    REQUIRE(n == RUN_PAGES);
    return table_move(from, to, n, arg);
}

static void prepare_whole(void)
{
    prepare_runs();
    mm_set_hooks(&(struct mm_hooks){.move = move_whole, .arg = &table_mover});
}

static void run_run_freed_whole(unsigned cpu)
{
    if (cpu == 0)
        won = claim(WINDOW, RUN_PAGES);
    else
        table_free(0, RUN_PAGES);
}

const struct scenario run_freed_whole = {
    .name = "run-freed-whole",
    .cpus = 2,
    .pages = PAGES,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_whole,
    .run = run_run_freed_whole,
    .verify = verify_runs,
};

/* CPUs 1 and 2 each free a part of the first run. The parts touch, or leave a page between them. */

static const struct part pairs[][2] = {{{0, 2}, {2, 2}}, {{0, 1}, {2, 1}}, {{1, 2}, {3, 1}}};

static void choose_pair(void)
{
    part = pairs[schedule_choose(SYNC_COUNT_OF(pairs))];
}

static void run_run_freed_by_two(unsigned cpu)
{
    if (cpu == 0)
        won = claim(WINDOW, RUN_PAGES);
    else
        table_free(part[cpu - 1].start, part[cpu - 1].pages);
}

const struct scenario run_freed_by_two = {
    .name = "run-freed-by-two",
    .cpus = 3,
    .pages = PAGES,
    .preemptions = 1,
    .random_schedules = 1000,
    .prepare = prepare_runs,
    .choose = choose_pair,
    .run = run_run_freed_by_two,
    .verify = verify_runs,
};

/* The same two frees with no move, and so with more preemptions. What is left must still move. */

static void run_run_parts(unsigned cpu)
{
    table_free(part[cpu].start, part[cpu].pages);
}

static void verify_run_parts(void)
{
    REQUIRE(claim(WINDOW, RUN_PAGES));
    REQUIRE(table_mover.moved_pages == RUN_PAGES - part[0].pages - part[1].pages);
    table_close();
}

const struct scenario run_parts = {
    .name = "run-parts",
    .cpus = 2,
    .pages = PAGES,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_runs,
    .choose = choose_pair,
    .run = run_run_parts,
    .verify = verify_run_parts,
};

/*
 * CPU 1 takes a reference to the run's first page or to a later one, which the mover does not
 * notice. It drops it at once, or after the move. Until then nobody else may get the old page.
 */

static unsigned shared_slot;
static bool keeps_reference;

static void choose_reference(void)
{
    table_mover.ignores_references = true;
    shared_slot = 2 * schedule_choose(2);
    keeps_reference = schedule_choose(2) != 0;
}

static void run_late_reference(unsigned cpu)
{
    if (cpu == 0) {
        won = claim(WINDOW, RUN_PAGES);
        return;
    }
    table_get_reference(shared_slot);
    if (!keeps_reference)
        table_put_reference();
}

/* An old page that was left behind is not offered again, since the mover has a copy already. */
static void verify_late_reference(void)
{
    REQUIRE(won || !keeps_reference || !claim(WINDOW, RUN_PAGES));
    REQUIRE(table_mover.refusals == 0);
    if (keeps_reference)
        table_put_reference();
    REQUIRE(won || claim(WINDOW, RUN_PAGES));
    table_close();
}

const struct scenario late_reference = {
    .name = "late-reference",
    .cpus = 2,
    .pages = PAGES,
    .preemptions = 2,
    .weak_preemptions = 1,
    .prepare = prepare_runs,
    .choose = choose_reference,
    .run = run_late_reference,
    .verify = verify_late_reference,
};

/*
 * CPU 1 claims a window too: one that overlaps CPU 0's, one that only shares a run with it, or the
 * place that CPU 0 moves its first run to.
 */

static const struct part other_windows[] = {
    {WINDOW + 2, 4}, {WINDOW + WINDOW_PAGES, 2}, {GAPS + 2, RUN_PAGES}};

static bool other_won;

static void choose_other_window(void)
{
    part = &other_windows[schedule_choose(SYNC_COUNT_OF(other_windows))];
    table_mover.sleeps = true;
}

static void run_two_moves(unsigned cpu)
{
    if (cpu == 0)
        won = claim(WINDOW, WINDOW_PAGES);
    else
        other_won = claim(part->start, part->pages);
}

/* Each may lose to the other, but leaves nothing in the way of a later try. */
static void verify_two_moves(void)
{
    const bool overlaps = part == other_windows;
    REQUIRE(won || (overlaps && other_won) || claim(WINDOW, WINDOW_PAGES));
    table_close();
}

const struct scenario two_moves = {
    .name = "two-moves",
    .cpus = 2,
    .pages = PAGES,
    .preemptions = 1,
    .random_schedules = 1000,
    .prepare = prepare_runs,
    .choose = choose_other_window,
    .run = run_two_moves,
    .verify = verify_two_moves,
};
