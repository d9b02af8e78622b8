/* Rows of the growth table in which a request has a condition that most candidates fail. */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#define OPERATIONS       16 /* in a step */
#define CELL             4  /* pages: one that is held, and then a hole that is not aligned */
#define HOLE             (CELL - 1)
#define OBJECT           512 /* bytes */
#define OBJECTS_PER_PAGE (MM_PAGE_SIZE / OBJECT)
#define CROWDED_ZONE     0
#define WANTED_ZONE      1

static void *expect(void *block)
{
    if (block == NULL)
        bench_out_of_memory(&bench_pages);
    return block;
}

static void time_steps(const char *label, size_t (*step)(struct bench_lane *))
{
    const struct bench_workload workload = {label, step, .pages = true, .slots = 1};
    struct bench_player players[] = {
        {.allocator = bench_pages, .workload = &workload, .cpus = 1},
        bench_unit(1),
    };
    bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
}

/* Every hole is long enough, but only the free memory behind them all is aligned. */
static size_t step_aligned(struct bench_lane *lane)
{
    (void)lane;
    for (size_t i = 0; i < OPERATIONS; i++)
        mm_free_pages(expect(mm_alloc_pages_aligned(HOLE, CELL, 0)), HOLE);
    return OPERATIONS;
}

void bench_aligned_search(const char *label, enum mm_policy_id policy, size_t holes)
{
    bench_start_policy(4 * GIB, 1, policy, "");
    const uint64_t first = mm_page_to_pfn(expect(mm_alloc_pages_aligned(holes * CELL, CELL, 0)));
    for (size_t cell = 0; cell < holes; cell++)
        mm_free_pages(mm_pfn_to_page(first + cell * CELL + 1), HOLE);
    time_steps(label, step_aligned);
    for (size_t cell = 0; cell < holes; cell++)
        mm_free_pages(mm_pfn_to_page(first + cell * CELL), 1);
    bench_stop_machine();
}

static size_t step_zone_object(struct bench_lane *lane)
{
    (void)lane;
    for (size_t i = 0; i < OPERATIONS; i++)
        mm_kfree(expect(mm_kmalloc(OBJECT, MM_ZONE(WANTED_ZONE))));
    return OPERATIONS;
}

void bench_zone_search(const char *label, size_t slab_pages)
{
    bench_start_machine(4 * GIB, 1, "");
    const size_t count = slab_pages * OBJECTS_PER_PAGE;
    void **const objects = bench_take_scratch(count * sizeof(*objects));
    /* The wanted zone's slabs are made halfway, so they are at neither end of any list. */
    for (size_t i = 0; i < count; i++) {
        const bool wanted = i >= count / 2 && i < count / 2 + 64 * OBJECTS_PER_PAGE;
        objects[i] = expect(mm_kmalloc(OBJECT, MM_ZONE(wanted ? WANTED_ZONE : CROWDED_ZONE)));
    }
    for (size_t i = 0; i < count; i += 2)
        mm_kfree(objects[i]);
    mm_drain();
    time_steps(label, step_zone_object);
    for (size_t i = 1; i < count; i += 2)
        mm_kfree(objects[i]);
    bench_give_scratch(objects, count * sizeof(*objects));
    bench_stop_machine();
}
