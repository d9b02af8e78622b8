/* The loops of `make bench-linux`. The same file is built into Linux and with Hartwood. */
#include "tools/bench/linux/loops.h"

#include "kernel/lib/random.h"

#define PAIRS_IN_A_PASS 4096UL
#define WARM_PASSES     4
#define COUNTED_PASSES  16

/* Amounts that stand for a size from 16 to 4096 bytes, drawn for each call. */
#define EACH_DOUBLING_ALIKE (~0UL)
#define EACH_SIZE_ALIKE     (~1UL)

enum shape {
    BULK,           /* fills every slot, and then frees them in the same order */
    BULK_ONE_HELD,  /* the same beside one more allocation, which keeps its slab from emptying */
    RANDOM,         /* keeps every slot full, and replaces them at random */
    BATCH,          /* fills the slots with one call, and frees them with one */
    BATCH_THEN_EACH /* fills them with one call, and frees them one by one */
};

static const struct loop {
    const char *name;
    enum loop_kind kind;
    enum shape shape;
    unsigned long amount, slots;
} LOOPS[] = {
    {"kmalloc-64-repeated", LOOP_KMALLOC_CONSTANT, BULK, 64, 1},
    {"kmalloc-64-repeated-runtime-size", LOOP_KMALLOC, BULK, 64, 1},
    {"kmalloc-64-bulk-4096", LOOP_KMALLOC_CONSTANT, BULK, 64, 4096},
    {"kmalloc-random-log-sizes", LOOP_KMALLOC, RANDOM, EACH_DOUBLING_ALIKE, 4096},
    {"kmalloc-random-even-sizes", LOOP_KMALLOC, RANDOM, EACH_SIZE_ALIKE, 4096},
    {"page-repeated", LOOP_PAGES, BULK, 0, 1},
    {"page-bulk-4096", LOOP_PAGES, BULK, 0, 4096},
    {"page-random-4096", LOOP_PAGES, RANDOM, 0, 4096},
    {"page-movable-bulk-4096", LOOP_PAGES_MOVABLE, BULK, 0, 4096},
    {"order3-repeated", LOOP_PAGES, BULK, 3, 1},
    {"order3-bulk-4096", LOOP_PAGES, BULK, 3, 4096},
    {"order9-bulk-256", LOOP_PAGES, BULK, 9, 256},
    {"batch-256", LOOP_PAGES, BATCH, 0, 256},
    {"batch-256-single-frees", LOOP_PAGES, BATCH_THEN_EACH, 0, 256},
    {"cache-192-repeated", LOOP_CACHE, BULK, 0, 1},
    {"cache-192-bulk-4096", LOOP_CACHE, BULK, 0, 4096},
    {"reclaimable-cache-192-repeated", LOOP_CACHE_RECLAIMABLE, BULK, 0, 1},
    {"reclaimable-cache-192-repeated-one-held", LOOP_CACHE_RECLAIMABLE, BULK_ONE_HELD, 0, 1},
    {"reclaimable-cache-192-bulk-4096", LOOP_CACHE_RECLAIMABLE, BULK, 0, 4096},
    {"reclaimable-cache-192-random-4096", LOOP_CACHE_RECLAIMABLE, RANDOM, 0, 4096},
    {"reclaimable-kmalloc-64-repeated", LOOP_KMALLOC_RECLAIMABLE, BULK, 64, 1},
    {"order4-repeated", LOOP_PAGES, BULK, 4, 1},
    {"order4-bulk-1024", LOOP_PAGES, BULK, 4, 1024},
    {"order9-repeated", LOOP_PAGES, BULK, 9, 1},
    {"order2-movable-repeated", LOOP_PAGES_MOVABLE, BULK, 2, 1},
    {"order2-movable-random-4096", LOOP_PAGES_MOVABLE, RANDOM, 2, 4096},
    {"order5-movable-bulk-1024", LOOP_PAGES_MOVABLE, BULK, 5, 1024},
    {"order5-movable-random-1024", LOOP_PAGES_MOVABLE, RANDOM, 5, 1024},
    {"page-movable-random-4096", LOOP_PAGES_MOVABLE, RANDOM, 0, 4096},
};

static unsigned long slots[PAIRS_IN_A_PASS];
static unsigned long instructions, random_state;
static _Bool ran_out;

static unsigned long random_below(unsigned long limit)
{
    return hartwood_random(&random_state) % limit;
}

static unsigned long next_amount(const struct loop *loop)
{
    if (loop->amount == EACH_SIZE_ALIKE)
        return 16 + random_below(4096 - 16 + 1);
    if (loop->amount == EACH_DOUBLING_ALIKE) {
        const unsigned long least = 16UL << random_below(8);
        return least + random_below(least + 1);
    }
    return loop->amount;
}

static void fill(const struct loop *loop, unsigned long *first, unsigned long count)
{
    for (unsigned long *slot = first; slot < first + count && !ran_out; slot++) {
        *slot = bench_count(loop_allocation(loop->kind, next_amount(loop)), &instructions);
        ran_out = *slot == 0;
    }
}

static void empty(const struct loop *loop, const unsigned long *first, unsigned long count)
{
    for (const unsigned long *slot = first; slot < first + count && !ran_out; slot++)
        bench_count(loop_release(loop->kind, loop->amount, *slot), &instructions);
}

static void fill_in_batches(unsigned long count)
{
    for (unsigned long i = 0; i < count; i++)
        slots[i] = 0;
    for (unsigned long filled = 0; filled < count && !ran_out;) {
        const unsigned long got =
            bench_count(loop_batch_allocation(slots + filled, count - filled), &instructions);
        ran_out = got == 0;
        filled += got;
    }
}

/* Makes as many pairs as the loop has slots. */
static void take_turn(const struct loop *loop)
{
    if (loop->shape == RANDOM) {
        for (unsigned long i = 0; i < loop->slots; i++) {
            unsigned long *const slot = &slots[random_below(loop->slots)];
            empty(loop, slot, 1);
            fill(loop, slot, 1);
        }
        return;
    }
    if (loop->shape == BATCH || loop->shape == BATCH_THEN_EACH)
        fill_in_batches(loop->slots);
    else
        fill(loop, slots, loop->slots);
    if (loop->shape == BATCH && !ran_out)
        bench_count(loop_batch_release(slots, loop->slots), &instructions);
    else
        empty(loop, slots, loop->slots);
}

static unsigned long count_passes(const struct loop *loop, unsigned long passes)
{
    instructions = 0;
    for (unsigned long pairs = 0; pairs < passes * PAIRS_IN_A_PASS; pairs += loop->slots)
        take_turn(loop);
    return instructions;
}

static void measure(const struct loop *loop)
{
    const unsigned long held_beside = loop->shape == BULK_ONE_HELD ? 1 : 0;
    const unsigned long held_in_slots = loop->shape == RANDOM ? loop->slots : 0;
    unsigned long beside = 0;
    random_state = 1;
    fill(loop, &beside, held_beside);
    fill(loop, slots, held_in_slots);
    count_passes(loop, WARM_PASSES);
    loop_sample(loop->name, "instructions", count_passes(loop, COUNTED_PASSES));
    loop_sample(loop->name, "pairs", COUNTED_PASSES * PAIRS_IN_A_PASS);
    empty(loop, slots, held_in_slots);
    empty(loop, &beside, held_beside);
}

const char *loops_run(void)
{
    if (!bench_counts_are_exact())
        return "instret is not exact; QEMU needs -icount shift=0";
    for (unsigned long i = 0; i < sizeof(LOOPS) / sizeof(*LOOPS) && !ran_out; i++)
        measure(&LOOPS[i]);
    return ran_out ? "an allocation failed" : (const char *)0;
}
