/* Recorded Linux traces as workloads. The replay's reader pairs each free with its allocation. */
#include "host-sim/replay/console.h"
#include "host-sim/replay/reader.h"
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CALLS_PER_TURN 200000 /* at least */

struct call {
    uint32_t slot;
    uint32_t size;
    uint32_t argument; /* an allocation's flags, or how many pages into it a free starts */
    bool frees;
};

static struct {
    char name[BENCH_LABEL_SIZE];
    struct call *calls;
    size_t count, allocations;
    struct bench_workload workload;
} loaded;

SYNC_INLINE size_t make_calls(struct bench_lane *lane, bool pages)
{
    const struct bench_allocator allocator = lane->allocator;
    void **const slots = lane->slots;
    for (const struct call *call = loaded.calls, *end = call + loaded.count; call != end; call++) {
        if (call->frees) {
            void *block = slots[call->slot];
            if (pages && SYNC_UNLIKELY(call->argument != 0))
                block = mm_pfn_to_page(mm_page_to_pfn(block) + call->argument);
            allocator.release(block, call->size);
            continue;
        }
        /* Linux aligns a run to its length. */
        char *const block =
            pages && call->size > 1
                ? (void *)mm_alloc_pages_aligned(call->size, call->size, call->argument)
                : allocator.allocate(call->size, call->argument);
        slots[call->slot] = block;
        if (SYNC_UNLIKELY(block == NULL))
            bench_out_of_memory(&allocator);
        if (!pages)
            *block = 1;
    }
    return loaded.allocations;
}

static size_t step_objects(struct bench_lane *lane)
{
    return make_calls(lane, false);
}

static size_t step_pages(struct bench_lane *lane)
{
    return make_calls(lane, true);
}

void bench_read_trace(struct trace *trace, const char *name)
{
    static struct input input;
    char *path;
    if (asprintf(&path, "%s/%s.txt.xz", bench_trace_folder, name) < 0 || access(path, R_OK) != 0)
        err(1, "%s/%s.txt.xz (traces= names the folder)", bench_trace_folder, name);
    input_open(&input, path);
    trace_read(trace, &input);
    free(path);
}

static void keep_calls(FILE *steps, bool pages)
{
    static const unsigned hints[TRACE_MOBILITIES] = {
        [TRACE_MOVABLE] = MM_MOVABLE, [TRACE_RECLAIMABLE] = MM_RECLAIMABLE};
    const unsigned allocating = pages ? STEP_ALLOC_PAGES : STEP_ALLOC_OBJECT;
    const unsigned freeing = pages ? STEP_FREE_PAGES : STEP_FREE_OBJECT;
    size_t capacity = loaded.count = loaded.allocations = 0;
    spool_rewind(steps);
    for (struct step step; spool_read(steps, &step);) {
        if (step.kind != allocating && step.kind != freeing)
            continue;
        if (loaded.count == capacity) {
            capacity = 2 * capacity + 1024;
            loaded.calls = replay_resize(loaded.calls, capacity, sizeof(*loaded.calls));
        }
        struct call call = {.slot = step.slot, .size = step.size, .frees = step.kind == freeing};
        if (pages)
            call.argument = call.frees ? step.offset : hints[step.mobility];
        loaded.calls[loaded.count++] = call;
        loaded.allocations += !call.frees;
    }
}

const struct bench_workload *bench_load_trace(const char *name, bool pages)
{
    static struct trace trace;
    if (strcmp(loaded.name, name) == 0 && loaded.workload.pages == pages)
        return &loaded.workload;
    bench_read_trace(&trace, name);
    keep_calls(trace.steps, pages);
    fclose(trace.steps);
    if (loaded.allocations == 0)
        errx(1, "%s allocates no %s", name, pages ? "pages" : "objects");
    snprintf(loaded.name, sizeof(loaded.name), "%s", name);
    loaded.workload = (struct bench_workload){
        .name = loaded.name,
        .step = pages ? step_pages : step_objects,
        .pages = pages,
        .slots = trace.slots,
        .steps_per_turn = (unsigned)(CALLS_PER_TURN / loaded.count + 1),
    };
    return &loaded.workload;
}
