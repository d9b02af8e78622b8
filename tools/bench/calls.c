/* One way of calling Hartwood beside another that gets the same thing. */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#include <string.h>

#define BATCH       64
#define STEP        4096 /* pages */
#define FIRST_RANGE (16 * MIB)

static struct mm_page *take_page(unsigned flags)
{
    struct mm_page *const page = mm_alloc_pages(1, flags);
    if (SYNC_UNLIKELY(page == NULL))
        bench_out_of_memory(&bench_pages);
    return page;
}

static size_t step_batches(struct bench_lane *lane)
{
    struct mm_page *pages[BATCH];
    for (size_t done = 0; done < STEP; done += BATCH) {
        if (mm_alloc_page_batch(pages, BATCH, 0) != BATCH)
            bench_out_of_memory(&lane->allocator);
        mm_free_page_batch(pages, BATCH);
    }
    return STEP;
}

static size_t step_singles(struct bench_lane *lane)
{
    (void)lane;
    struct mm_page *pages[BATCH];
    for (size_t done = 0; done < STEP; done += BATCH) {
        for (size_t i = 0; i < BATCH; i++)
            pages[i] = take_page(0);
        for (size_t i = 0; i < BATCH; i++)
            mm_free_pages(pages[i], 1);
    }
    return STEP;
}

static size_t step_zeroed(struct bench_lane *lane)
{
    (void)lane;
    for (size_t i = 0; i < STEP; i++)
        mm_free_pages(take_page(MM_ZERO), 1);
    return STEP;
}

static size_t step_cleared(struct bench_lane *lane)
{
    (void)lane;
    size_t size = MM_PAGE_SIZE;
    __asm__(
        ""
        : "+r"(size)); /* so that the C library's memset runs, and not the compiler's own loop */
    for (size_t i = 0; i < STEP; i++) {
        struct mm_page *const page = take_page(0);
        memset(mm_page_address(page), 0, size);
        mm_free_pages(page, 1);
    }
    return STEP;
}

static struct bench_player player_of(const char *name, const struct bench_workload *work,
                                     unsigned cpus)
{
    struct bench_player player = {
        .allocator = work->pages ? bench_pages : bench_kmalloc, .workload = work, .cpus = cpus};
    player.allocator.name = name;
    return player;
}

static void compare_steps(const char *name, size_t (*measured)(struct bench_lane *),
                          size_t (*baseline)(struct bench_lane *))
{
    const struct bench_workload ours = {name, measured, .pages = true, .slots = 1};
    const struct bench_workload other = {name, baseline, .pages = true, .slots = 1};
    for (unsigned cpus = 1; cpus <= 2; cpus++) {
        char label[BENCH_LABEL_SIZE];
        if (!bench_row(label, "calls/%s/%u", name, cpus))
            continue;
        struct bench_player players[] = {player_of("measured", &ours, cpus),
                                         player_of("baseline", &other, cpus)};
        bench_start_machine(4 * GIB, cpus, "");
        bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
        bench_stop_machine();
    }
}

/* A caller cannot choose the range, so each turn has a new machine with only one that has room. */
static void compare_ranges(const char *name)
{
    char label[BENCH_LABEL_SIZE];
    if (!bench_row(label, "calls/added/%s/1", name))
        return;
    for (unsigned turn = 0; turn < 2 * bench_rounds; turn++) {
        const bool added = (turn + turn / 2) % 2 == 0; /* each goes first in every other round */
        bench_start_machine(FIRST_RANGE, 1, "");
        if (added) {
            const struct mm_range range = bench_map_spare_memory();
            bench_fill_machine(0);
            const char *const problem = mm_add_memory(&range);
            if (problem != NULL)
                sync_panic("bench: %s", problem);
        }
        struct bench_player player =
            player_of(added ? "measured" : "baseline", bench_workload_named(name), 1);
        bench_compare(label, &player, 1, 1);
        bench_stop_machine();
    }
}

void bench_calls(void)
{
    compare_steps("batch", step_batches, step_singles);
    compare_steps("zeroed", step_zeroed, step_cleared);
    compare_ranges("pair-64");
    compare_ranges("pair-page");
}
