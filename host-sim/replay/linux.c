/*
 * A page's first event tells what it was before: free if it is allocated, in use if it is freed. A
 * page with no event may be free, in use all along or no memory at all. It counts as none of them,
 * so a 2 MiB block that has one is never whole. Blocks with no event at all are not even kept.
 *
 * What the simulated machine has beyond the mentioned pages is added as one free stretch. Without
 * it, Linux would seem to have no whole block left whenever the trace is at its peak.
 */
#include "host-sim/replay/linux.h"

#include "host-sim/replay/console.h"
#include "host-sim/replay/live.h"
#include "sync/base.h"

#include <stdlib.h>
#include <string.h>

struct block {
    uint64_t number;             /* its first pfn over HUGE_PAGES */
    uint8_t colours[HUGE_PAGES]; /* of each page: an enum map_colour */

    /* Its runs of free pages, which are counted again only after it changes. */
    bool is_stale;
    uint16_t free_pages, runs, first_run, longest_run, last_run; /* the ends' are 0 if in use */
};

struct memory {
    struct block *blocks;
    size_t count, capacity;
    struct live_table indexes; /* by the block's number plus one */
    uint64_t known_pages, used_pages, added_pages;
    uint64_t moved_pages; /* in use too, in holes that seem free */
};

static struct block *block_of(struct memory *memory, uint64_t pfn)
{
    const uint64_t number = pfn / HUGE_PAGES;
    const struct live_entry *const entry = live_find(&memory->indexes, number + 1);
    if (entry != NULL)
        return &memory->blocks[entry->slot];
    if (memory->count == memory->capacity) {
        memory->capacity = 2 * memory->capacity + 256;
        memory->blocks = replay_resize(memory->blocks, memory->capacity, sizeof(struct block));
    }
    live_add(&memory->indexes,
             (struct live_entry){.address = number + 1, .slot = (uint32_t)memory->count});
    struct block *const block = &memory->blocks[memory->count++];
    *block = (struct block){.number = number};
    memset(block->colours, MAP_UNKNOWN, sizeof(block->colours));
    return block;
}

typedef void page_visitor(struct memory *memory, uint8_t *colour, const struct step *step);

static void visit_pages(struct memory *memory, const struct step *step, page_visitor *visit)
{
    if (step->kind != STEP_LINUX_ALLOC && step->kind != STEP_LINUX_FREE)
        return;
    struct block *block = NULL;
    for (uint64_t pfn = step->pfn; pfn < step->pfn + step->size; pfn++) {
        if (block == NULL || pfn % HUGE_PAGES == 0)
            block = block_of(memory, pfn);
        block->is_stale = true;
        visit(memory, &block->colours[pfn % HUGE_PAGES], step);
    }
}

/* The trace does not say what kind a page was that it only frees. */
static void learn_start(struct memory *memory, uint8_t *colour, const struct step *step)
{
    if (*colour != MAP_UNKNOWN)
        return;
    *colour = step->kind == STEP_LINUX_FREE ? MAP_UNMOVABLE : MAP_FREE;
    memory->known_pages++;
    memory->used_pages += *colour != MAP_FREE;
}

static void apply(struct memory *memory, uint8_t *colour, const struct step *step)
{
    memory->used_pages -= *colour != MAP_FREE;
    *colour = step->kind == STEP_LINUX_FREE ? MAP_FREE : (uint8_t)map_colour_of(step->mobility);
    memory->used_pages += *colour != MAP_FREE;
}

static int by_number(const void *left, const void *right)
{
    const struct block *const a = left, *const b = right;
    return (a->number > b->number) - (a->number < b->number);
}

static void find_start(struct memory *memory, const struct trace *trace)
{
    spool_rewind(trace->steps);
    for (struct step step; spool_read(trace->steps, &step) && step.kind != STEP_END_OF_TRACE;)
        visit_pages(memory, &step, learn_start);
    if (memory->count != 0)
        qsort(memory->blocks, memory->count, sizeof(struct block), by_number);
    for (size_t i = 0; i < memory->count; i++)
        live_find(&memory->indexes, memory->blocks[i].number + 1)->slot = (uint32_t)i;
}

static void count_runs(struct block *block)
{
    block->is_stale = false;
    block->free_pages = block->runs = block->first_run = block->longest_run = block->last_run = 0;
    for (unsigned i = 0; i < HUGE_PAGES; i++) {
        if (block->colours[i] != MAP_FREE) {
            block->last_run = 0;
            continue;
        }
        if (block->last_run++ == 0)
            block->runs++;
        if (++block->free_pages == i + 1)
            block->first_run++;
        if (block->last_run > block->longest_run)
            block->longest_run = block->last_run;
    }
}

static uint64_t used_bytes(const struct memory *memory)
{
    return (memory->used_pages + memory->moved_pages) * MM_PAGE_SIZE;
}

static void measure(struct memory *memory, struct run *run, struct frame *frame)
{
    uint64_t open_run = 0; /* the free run that reaches the previous block's end */
    uint64_t longest = memory->added_pages;
    run->huge_free_pages = align_down(memory->added_pages, HUGE_PAGES);
    frame->free_blocks = memory->added_pages != 0;
    for (size_t i = 0; i < memory->count; i++) {
        struct block *const block = &memory->blocks[i];
        if (block->is_stale)
            count_runs(block);
        if (i == 0 || block[-1].number + 1 != block->number || block->first_run == 0)
            open_run = 0;
        frame->free_blocks += block->runs - (open_run != 0 ? 1U : 0U);
        longest = max_size(longest, max_size(open_run + block->first_run, block->longest_run));
        const bool is_whole = block->free_pages == HUGE_PAGES;
        run->huge_free_pages += is_whole ? HUGE_PAGES : 0;
        open_run = is_whole ? open_run + HUGE_PAGES : block->last_run;
    }
    const uint64_t in_holes =
        memory->known_pages + memory->added_pages - memory->used_pages - run->huge_free_pages;
    run->free_pages = run->huge_free_pages + in_holes - min_size(in_holes, memory->moved_pages);
    frame->used_bytes = frame->requested_bytes = used_bytes(memory);
    frame->largest_free_bytes = longest * MM_PAGE_SIZE;
    frame->fragmentation =
        1000 * (run->free_pages - run->huge_free_pages) / max_size(run->free_pages, 1);
}

static void draw(const struct memory *memory, struct frame *frame)
{
    const size_t mentioned = memory->count * HUGE_PAGES;
    uint8_t *const colours = replay_resize(NULL, mentioned + memory->added_pages, 1);
    for (size_t i = 0; i < memory->count; i++)
        memcpy(colours + i * HUGE_PAGES, memory->blocks[i].colours, HUGE_PAGES);
    memset(colours + mentioned, MAP_FREE, memory->added_pages);
    frame->map = map_draw(colours, mentioned + memory->added_pages);
    free(colours);
}

static void play(struct memory *memory, struct run *run, const struct trace *trace, bool with_maps)
{
    snprintf(run->zones, sizeof(run->zones), "Linux");
    run->frame_count = frames_plan(run->frames, trace);
    struct cursor cursor = cursor_at_start(trace, run->zones);
    for (struct frame *frame = run->frames; frame < run->frames + run->frame_count; frame++) {
        for (struct step step; cursor_next(&cursor, frame->events, &step);) {
            visit_pages(memory, &step, apply);
            if (step.kind == STEP_LINUX_MOVED)
                memory->moved_pages = step.size;
            run->peak_bytes = max_size(run->peak_bytes, used_bytes(memory));
        }
        measure(memory, run, frame);
        run->peak_bytes = max_size(run->peak_bytes, frame->used_bytes);
        if (with_maps)
            draw(memory, frame);
    }
}

uint64_t run_as_linux(struct run *run, const struct trace *trace, uint64_t total_pages,
                      bool with_maps)
{
    struct memory memory = {0};
    find_start(&memory, trace);
    memory.added_pages = total_pages - min_size(total_pages, memory.known_pages);
    if (memory.count != 0)
        play(&memory, run, trace, with_maps);
    free(memory.blocks);
    free(memory.indexes.entries);
    return memory.known_pages;
}
