/* One way of calling Hartwood beside another that gets the same thing. */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#include <string.h>

#define BATCH 64
#define STEP  4096 /* pages */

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
    /* With the size hidden, the C library's memset runs, and not the compiler's own loop. */
    __asm__("" : "+r"(size));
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
    struct bench_player player = {.allocator = bench_pages, .workload = work, .cpus = cpus};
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

void bench_calls(void)
{
    compare_steps("batch", step_batches, step_singles);
    compare_steps("zeroed", step_zeroed, step_cleared);
}
