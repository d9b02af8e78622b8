/* The timed loops. Each is written once and compiled for each way of using a block. */
#include "tools/bench/workloads.h"

#include "kernel/lib/text.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#define STEP          4096U /* pairs */
#define HANDOFF_BATCH 256U
#define HANDOFF_RING  (STEP / HANDOFF_BATCH) /* batches */
#define HANDOFF_END   1U                     /* the counters go up in twos, to leave this bit */
#define STAMP         0x48617274776f6f64U

/* The casts go by way of void (*)(void), which tells the compiler that they are meant. */
const struct bench_allocator bench_kmalloc = {
    .name = "hartwood",
    .allocate = mm_kmalloc,
    .release = (bench_release *)(void (*)(void))mm_kfree,
    .resize = mm_krealloc,
};
const struct bench_allocator bench_pages = {
    .name = "hartwood",
    .allocate = (bench_allocate *)(void (*)(void))mm_alloc_pages,
    .release = (bench_release *)(void (*)(void))mm_free_pages,
};

enum use {
    UNTOUCHED, /* one size, with the workload's flags */
    FIXED,     /* one size, and the first word is written */
    MIXED,     /* sizes from the script, and the first word is written */
};

unsigned bench_random_size(uint64_t *state, unsigned smallest, unsigned largest)
{
    if (smallest == largest)
        return smallest;
    const unsigned base = smallest << (hartwood_random(state) % floor_log2(largest / smallest));
    return base + hartwood_random(state) % (base + 1);
}

void bench_out_of_memory(const struct bench_allocator *allocator)
{
    sync_panic("bench: %s returned NULL", allocator->name);
}

/* A local copy of the lane's fields, which the calls cannot change, stays in registers. */
struct loop {
    bench_allocate *allocate;
    bench_release *release;
    const struct bench_choice *script;
    void **slots;
    size_t size;
    unsigned flags;
    const struct bench_lane *lane;
};

/* `count` is a power of two, so the stretch of the script never wraps. */
SYNC_INLINE struct loop begin(struct bench_lane *lane, size_t count)
{
    const size_t first = align_up(lane->cursor, count) % BENCH_SCRIPT_LENGTH;
    lane->cursor = first + count;
    return (struct loop){lane->allocator.allocate,
                         lane->allocator.release,
                         lane->script + first,
                         lane->slots,
                         lane->size,
                         lane->workload->flags,
                         lane};
}

SYNC_INLINE void *take(const struct loop *loop, size_t i, enum use use)
{
    void *const block = loop->allocate(use == MIXED ? loop->script[i].size : loop->size,
                                       use == UNTOUCHED ? loop->flags : 0);
    if (SYNC_UNLIKELY(block == NULL))
        bench_out_of_memory(&loop->lane->allocator);
    if (use != UNTOUCHED)
        *(uint64_t *)block = STAMP;
    return block;
}

SYNC_INLINE size_t pair(struct bench_lane *lane, enum use use)
{
    const struct loop loop = begin(lane, STEP);
    for (size_t i = 0; i < STEP; i++)
        loop.release(take(&loop, i, use), loop.size);
    return STEP;
}

SYNC_INLINE size_t bulk(struct bench_lane *lane, enum use use)
{
    const size_t count = lane->slot_count;
    const struct loop loop = begin(lane, count);
    for (size_t i = 0; i < count; i++)
        loop.slots[i] = take(&loop, i, use);
    for (size_t i = 0; i < count; i++)
        loop.release(loop.slots[i], loop.size);
    return count;
}

SYNC_INLINE size_t replace(struct bench_lane *lane, enum use use)
{
    const struct loop loop = begin(lane, STEP);
    for (size_t i = 0; i < STEP; i++) {
        void **const slot = &loop.slots[loop.script[i].slot];
        loop.release(*slot, loop.size);
        *slot = take(&loop, i, use);
    }
    return STEP;
}

/* The slots are a ring of batches, so that the two CPUs seldom share a counter's cache line. */
SYNC_INLINE size_t produce(struct bench_lane *lane, enum use use)
{
    const struct loop loop = begin(lane, STEP);
    uint32_t produced = sync_load(&lane->produced);
    for (size_t i = 0; i < STEP;) {
        /* Pairs with the release in bench_consume. */
        for (unsigned long spins = 0;
             produced - sync_load_acquire(&lane->consumed) == 2 * HANDOFF_RING; spins++)
            hartwood_port_relax(spins);
        for (const size_t end = i + HANDOFF_BATCH; i < end; i++)
            loop.slots[i] = take(&loop, i, use);
        produced += 2;
        sync_store_release(&lane->produced, produced);
    }
    return STEP;
}

void bench_consume(struct bench_lane *producer)
{
    bench_release *const release = producer->allocator.release;
    void *const *const ring = producer->slots;
    for (uint32_t consumed = 0;; consumed += 2) {
        uint32_t produced;
        /* Pairs with the releases in produce and bench_end_handoff. */
        for (unsigned long spins = 0;
             (produced = sync_load_acquire(&producer->produced)) == consumed; spins++)
            hartwood_port_relax(spins);
        if (produced == consumed + HANDOFF_END)
            return;
        void *const *const batch = ring + (size_t)(consumed / 2 % HANDOFF_RING) * HANDOFF_BATCH;
        for (size_t i = 0; i < HANDOFF_BATCH; i++) {
            if (SYNC_UNLIKELY(*(const uint64_t *)batch[i] != STAMP))
                sync_panic("bench: %s changed a live object", producer->allocator.name);
            release(batch[i], 0);
        }
        sync_store_release(&producer->consumed, consumed + 2);
    }
}

void bench_end_handoff(struct bench_lane *producer)
{
    sync_store_release(&producer->produced, sync_load(&producer->produced) + HANDOFF_END);
}

void bench_fill(struct bench_lane *lane)
{
    const struct loop loop = begin(lane, lane->slot_count);
    for (size_t i = 0; i < lane->slot_count; i++)
        loop.slots[i] = lane->workload->pages ? take(&loop, i, UNTOUCHED) : take(&loop, i, MIXED);
}

void bench_empty(struct bench_lane *lane)
{
    for (size_t i = 0; i < lane->slot_count; i++)
        lane->allocator.release(lane->slots[i], lane->size);
}

/* Aligned, so that a change elsewhere in the program does not move the loops within a line. */
#define DEFINE_STEP(name, loop, use)                                                               \
    __attribute__((aligned(SYNC_CACHE_LINE))) static size_t name(struct bench_lane *lane)          \
    {                                                                                              \
        return loop(lane, use);                                                                    \
    }

DEFINE_STEP(pair_untouched, pair, UNTOUCHED)
DEFINE_STEP(pair_fixed, pair, FIXED)
DEFINE_STEP(pair_mixed, pair, MIXED)
DEFINE_STEP(bulk_untouched, bulk, UNTOUCHED)
DEFINE_STEP(bulk_fixed, bulk, FIXED)
DEFINE_STEP(bulk_mixed, bulk, MIXED)
DEFINE_STEP(replace_untouched, replace, UNTOUCHED)
DEFINE_STEP(replace_mixed, replace, MIXED)
DEFINE_STEP(produce_fixed, produce, FIXED)
DEFINE_STEP(produce_mixed, produce, MIXED)

#define OBJECTS(from, to, count) .smallest = (from), .largest = (to), .slots = (count)
#define PAGES(size, count)       .pages = true, OBJECTS(size, size, count)

const struct bench_workload bench_object_workloads[] = {
    {"pair-64", pair_fixed, BENCH_TRANSIENT, OBJECTS(64, 64, 1)},
    {"pair-mixed", pair_mixed, BENCH_TRANSIENT, OBJECTS(8, 4096, 1)},
    {"bulk-64", bulk_fixed, BENCH_TRANSIENT, OBJECTS(64, 64, 4096)},
    {"bulk-mixed", bulk_mixed, BENCH_TRANSIENT, OBJECTS(8, 4096, 4096)},
    {"random-small", replace_mixed, BENCH_RESIDENT, OBJECTS(8, 512, 4096)},
    {"random-mixed", replace_mixed, BENCH_RESIDENT, OBJECTS(8, 4096, 4096)},
    {"handoff-64", produce_fixed, BENCH_HANDOFF, OBJECTS(64, 64, STEP), .needs_two_cpus = true},
    {"handoff-mixed", produce_mixed, BENCH_HANDOFF, OBJECTS(8, 4096, STEP), .needs_two_cpus = true},
    {0},
};

const struct bench_workload bench_page_workloads[] = {
    {"pair-page", pair_untouched, BENCH_TRANSIENT, PAGES(1, 1)},
    {"bulk-pages", bulk_untouched, BENCH_TRANSIENT, PAGES(1, 32768)},
    {"random-pages", replace_untouched, BENCH_RESIDENT, PAGES(1, 32768)},
    {"bulk-2MiB", bulk_untouched, BENCH_TRANSIENT, PAGES(512, 256)},
    {0},
};

const struct bench_workload bench_flagged_workloads[] = {
    {"pair-hinted", pair_untouched, BENCH_TRANSIENT, PAGES(1, 1), .flags = MM_MOVABLE},
    {"bulk-hinted", bulk_untouched, BENCH_TRANSIENT, PAGES(1, 32768), .flags = MM_MOVABLE},
    {"random-hinted", replace_untouched, BENCH_RESIDENT, PAGES(1, 32768), .flags = MM_MOVABLE},
    {"pair-zeroed", pair_untouched, BENCH_TRANSIENT, PAGES(1, 1), .flags = MM_ZERO},
    {0},
};

const struct bench_workload *bench_workload_named(const char *name)
{
    const struct bench_workload *const lists[] = {bench_object_workloads, bench_page_workloads,
                                                  bench_flagged_workloads};
    for (size_t i = 0; i < SYNC_COUNT_OF(lists); i++) {
        for (const struct bench_workload *work = lists[i]; work->name != NULL; work++) {
            if (text_equal(work->name, name))
                return work;
        }
    }
    sync_panic("bench: no workload is called %s", name);
}
