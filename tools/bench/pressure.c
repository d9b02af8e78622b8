/* What a CPU loses while its neighbour asks in a loop for 2 MiB that are not to be had. */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#define MEMORY      GIB
#define HELD_ONE_IN 16

static const struct bench_workload *bystander;
static struct mm_page *held[MEMORY / MM_PAGE_SIZE];

/* Holds so many pages that no 2 MiB are free in one run. Returns how many. */
static size_t fragment(void)
{
    const size_t count = mm_alloc_page_batch(held, SYNC_COUNT_OF(held), 0);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (mm_page_to_pfn(held[i]) % HELD_ONE_IN == 0)
            held[kept++] = held[i];
        else
            mm_free_pages(held[i], 1);
    }
    mm_drain();
    return kept;
}

/* CPU 0 is the bystander. The neighbour's steps count as no work. */
static size_t step_quiet(struct bench_lane *lane)
{
    return lane->cpu == 0 ? bystander->step(lane) : 0;
}

static size_t step_beside_refusals(struct bench_lane *lane, unsigned flags)
{
    if (lane->cpu != 0 && mm_alloc_pages(BENCH_HUGE_PAGES, flags) != NULL)
        sync_panic("bench: a request was served that no run of free pages fits");
    return step_quiet(lane);
}

static size_t step_without_try(struct bench_lane *lane)
{
    return step_beside_refusals(lane, 0);
}

static size_t step_with_try(struct bench_lane *lane)
{
    return step_beside_refusals(lane, MM_TRY);
}

static void measure(const char *label)
{
    static const struct {
        const char *name;
        size_t (*step)(struct bench_lane *lane);
    } neighbours[] = {
        {"quiet", step_quiet}, {"without", step_without_try}, {"with", step_with_try}};
    struct bench_workload workloads[SYNC_COUNT_OF(neighbours)];
    struct bench_player players[SYNC_COUNT_OF(neighbours)];
    for (size_t i = 0; i < SYNC_COUNT_OF(neighbours); i++) {
        workloads[i] = *bystander;
        workloads[i].step = neighbours[i].step;
        players[i] =
            (struct bench_player){.allocator = bystander->pages ? bench_pages : bench_kmalloc,
                                  .workload = &workloads[i],
                                  .cpus = 2};
        players[i].allocator.name = neighbours[i].name;
    }
    bench_start_machine(MEMORY, 2, "");
    const size_t kept = fragment();
    bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
    mm_free_page_batch(held, kept);
    bench_stop_machine();
}

void bench_pressure(void)
{
    static const char *const names[] = {"pair-64", "bulk-mixed", "pair-page", "bulk-pages"};
    for (size_t i = 0; i < SYNC_COUNT_OF(names); i++) {
        char label[BENCH_LABEL_SIZE];
        bystander = bench_workload_named(names[i]);
        if (bench_row(label, "pressure/%s", names[i]))
            measure(label);
    }
}
