/* What the benchmarks ask of an allocator. Freestanding: the host and the kernel both run this. */
#ifndef TOOLS_BENCH_WORKLOADS_H
#define TOOLS_BENCH_WORKLOADS_H

#include "kernel/lib/random.h"
#include "sync/atomic.h"

/*
 * Every contender is called through these pointers, with no wrapper. malloc, realloc, free and
 * mm_kfree take one argument fewer; the ABIs that we run on pass the spare one in a register.
 */
typedef void *bench_allocate(size_t size, unsigned flags);
typedef void bench_release(void *block, size_t size);
typedef void *bench_resize(void *block, size_t size, unsigned flags);

struct bench_allocator {
    const char *name;
    bench_allocate *allocate;
    bench_release *release;
    bench_resize *resize; /* of objects only */
};

extern const struct bench_allocator bench_kmalloc, bench_pages;

struct bench_lane;

struct bench_workload {
    const char *name;
    /* Does a short, fixed amount of work. Returns how many allocations and frees it paired. */
    size_t (*step)(struct bench_lane *lane);
    enum {
        BENCH_TRANSIENT, /* a step frees all that it allocates */
        BENCH_RESIDENT,  /* every slot holds a block between steps */
        BENCH_HANDOFF,   /* even CPUs step, and each one's odd neighbour frees */
    } kind;
    bool pages;                 /* sizes are in pages, which are not touched; else in bytes */
    unsigned smallest, largest; /* size */
    unsigned slots;             /* blocks that a CPU holds at once */
    bool needs_two_cpus;
    unsigned flags; /* of each request for pages */
    /*
     * Where a step is long and its parts differ, a turn is one step to warm up and then this many
     * timed ones, so that every contender is timed on the very same calls. 0: a turn goes by time.
     */
    unsigned steps_per_turn;
    /* Optional, for BENCH_RESIDENT: in place of a block from the script in each slot. */
    void (*fill)(struct bench_lane *lane);
    void (*empty)(struct bench_lane *lane);
};

/* Each list ends with a NULL name. The first page workload also times tcmalloc, as the unit. */
extern const struct bench_workload bench_object_workloads[], bench_page_workloads[];
extern const struct bench_workload bench_flagged_workloads[]; /* pages, asked for with flags */

/* From one of those lists; it panics if there is none. */
const struct bench_workload *bench_workload_named(const char *name);

/* Random choices are drawn before the timing. The script is too long for a branch predictor. */
#define BENCH_SCRIPT_LENGTH 65536U

struct bench_choice {
    unsigned size : 15;
    unsigned slot : 17;
};

/* One CPU's part in a workload. Only that CPU uses it, but for the two counters. */
struct bench_lane {
    struct bench_allocator allocator;
    const struct bench_workload *workload;
    unsigned cpu; /* also its index in the player's array of lanes */
    const struct bench_choice *script;
    void **slots;
    size_t slot_count;
    size_t size; /* where it is fixed */
    size_t cursor;
    uint64_t random; /* for choices that are too many for the script */
    /* Batches of a handoff, on the producer's lane. Each has one writer, and lines of its own. */
    _Alignas(2 * SYNC_CACHE_LINE) struct sync_u32 produced;
    _Alignas(2 * SYNC_CACHE_LINE) struct sync_u32 consumed;
};

/* Allocate and free the slots of a BENCH_RESIDENT workload. */
void bench_fill(struct bench_lane *lane);
void bench_empty(struct bench_lane *lane);

/* Frees what the producer of a handoff allocates, until it has called bench_end_handoff. */
void bench_consume(struct bench_lane *producer);
void bench_end_handoff(struct bench_lane *producer);

/* From smallest to largest. Each doubling of the size is equally likely, so most are small. */
unsigned bench_random_size(uint64_t *state, unsigned smallest, unsigned largest);

_Noreturn void bench_out_of_memory(const struct bench_allocator *allocator);

#endif
