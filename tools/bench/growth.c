/*
 * How the fit policies slow down as free memory breaks up. Memory is laid out in cells:
 *
 *     | free fragment, 1 to 3 pages | held, the rest of 4 pages | held guard, 1 page |
 *
 * Each operation is an allocation and two frees, and leaves the fragments as they were.
 */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#define BLOCK      4
#define CELL       (BLOCK + 1)
#define OPERATIONS 64   /* in a step */
#define FEWEST     1000 /* fragments */
#define MOST       100000

static struct field {
    struct bench_allocator allocator;
    uintptr_t first, page_stride; /* of the allocator's handles, which lie evenly spaced */
    size_t cells;
} fields[2];

static void *page_of(const struct field *field, size_t cell, size_t offset)
{
    return (void *)(field->first + (cell * CELL + offset) * field->page_stride);
}

static size_t fragment_pages(size_t cell)
{
    return 1 + cell % (BLOCK - 1);
}

static void free_fragment(const struct field *field, size_t cell)
{
    field->allocator.release(page_of(field, cell, 0), fragment_pages(cell));
}

static void free_held(const struct field *field, size_t cell, size_t end)
{
    const size_t start = fragment_pages(cell);
    field->allocator.release(page_of(field, cell, start), end - start);
}

static const struct field *field_of(const struct bench_lane *lane)
{
    return &fields[lane->allocator.allocate != bench_pages.allocate];
}

static void allocate_at(const struct field *field, size_t cell)
{
    if (field->allocator.allocate(BLOCK, 0) != page_of(field, cell, 0))
        sync_panic("bench: %s passed over the block that fits", field->allocator.name);
}

/* Asks for more than any fragment holds, and frees it in two parts. */
static size_t step_past(struct bench_lane *lane)
{
    const struct field *const field = field_of(lane);
    for (size_t i = 0; i < OPERATIONS; i++) {
        allocate_at(field, field->cells);
        free_fragment(field, field->cells);
        free_held(field, field->cells, BLOCK);
    }
    return OPERATIONS;
}

/* Makes a random cell the only one that fits, so it removes, finds and inserts a block there. */
static size_t step_among(struct bench_lane *lane)
{
    const struct field *const field = field_of(lane);
    for (size_t i = 0; i < OPERATIONS; i++) {
        const size_t cell = lane->script[lane->cursor++ % BENCH_SCRIPT_LENGTH].slot;
        free_held(field, cell, BLOCK);
        allocate_at(field, cell);
        free_fragment(field, cell);
    }
    return OPERATIONS;
}

static void lay_out(struct field *field)
{
    field->first = (uintptr_t)field->allocator.allocate(field->cells * CELL, 0);
    if (field->first == 0)
        bench_out_of_memory(&field->allocator);
    for (size_t cell = field->cells; cell-- != 0;) /* downwards, which is quick for a list */
        free_fragment(field, cell);
}

static void clear(const struct field *field)
{
    for (size_t cell = 0; cell < field->cells; cell++)
        free_held(field, cell, CELL);
}

static void measure(const char *label, enum mm_policy_id policy,
                    const struct bench_workload *workload)
{
    const unsigned cells = workload->slots;
    bench_start_policy(4 * GIB, 1, policy, "pcp=off");
    struct mm_page *const probe = mm_alloc_pages(2, 0);
    const uintptr_t stride =
        (uintptr_t)mm_pfn_to_page(mm_page_to_pfn(probe) + 1) - (uintptr_t)probe;
    mm_free_pages(probe, 2);
    fields[0] = (struct field){bench_pages, 0, stride, cells};
    fields[1] = (struct field){bench_textbook_start(policy, mm_nr_free_pages()), 0, 1, cells};

    struct bench_player players[] = {
        {.allocator = fields[0].allocator, .workload = workload, .cpus = 1},
        {.allocator = fields[1].allocator, .workload = workload, .cpus = 1},
        bench_unit(1),
    };
    lay_out(&fields[0]);
    lay_out(&fields[1]);
    bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
    clear(&fields[0]);
    clear(&fields[1]);
    bench_textbook_stop();
    bench_stop_machine();
}

static void grow(enum mm_policy_id policy, const char *name, size_t (*step)(struct bench_lane *))
{
    for (unsigned cells = FEWEST; cells <= MOST; cells *= 10) {
        const struct bench_workload workload = {name,          step,         .pages = true,
                                                .smallest = 1, .largest = 1, .slots = cells};
        char label[BENCH_LABEL_SIZE];
        if (bench_row(label, "growth/%s/%s/%u", mm_policy_name(policy), name, cells))
            measure(label, policy, &workload);
    }
}

void bench_growth(void)
{
    static const enum mm_policy_id policies[] = {MM_FIRST_FIT, MM_BEST_FIT};
    for (size_t i = 0; i < SYNC_COUNT_OF(policies); i++) {
        grow(policies[i], "past", step_past);
        grow(policies[i], "among", step_among);
    }
    for (size_t count = FEWEST; count <= MOST; count *= 10) {
        char label[BENCH_LABEL_SIZE];
        for (size_t i = 0; i < SYNC_COUNT_OF(policies); i++) {
            if (bench_row(label, "growth/%s/aligned/%zu", mm_policy_name(policies[i]), count))
                bench_aligned_search(label, policies[i], count);
        }
        if (bench_row(label, "growth/default/zone-object/%zu", count))
            bench_zone_search(label, count);
    }
}
