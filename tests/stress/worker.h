/* One CPU's part in a stress: its calls, which are counted and timed, and the blocks it holds. */
#ifndef TESTS_STRESS_WORKER_H
#define TESTS_STRESS_WORKER_H

#include "kernel/lib/latency.h"
#include "kernel/lib/options.h"
#include "sync/atomic.h"
#include "tests/suite/tools.h"

#define NAMED_BYTES 72

enum block_kind {
    BLOCK_NONE,
    BLOCK_PAGES,
    BLOCK_PARTS, /* pages that are freed in two parts */
    BLOCK_OBJECT,
    BLOCK_NAMED,
    BLOCK_SHARED, /* one page, of which each holder has a reference */
};

/* Memory that carries its owner's pattern from its allocation to its free. */
struct block {
    void *start;
    uint64_t owner;
    uint32_t bytes;
    enum block_kind kind;
};

struct worker;
typedef void worker_step(struct worker *worker);

/* Only the worker's CPU uses these fields while a stress runs, unless they say otherwise. */
struct worker {
    unsigned cpu;
    unsigned zones;
    worker_step *step;      /* NULL if the CPU is idle */
    struct mm_cache *cache; /* of NAMED_BYTES; all workers share it */
    struct worker *next;    /* they form a ring */
    struct random random;
    struct hartwood_span bytes, pages; /* the sizes that a load asks for */
    size_t bytes_held, bytes_allowed;  /* for the varied steps, which never fill the memory */
    struct sync_u32 stop;              /* CPU 0 sets it to call the worker off early */

    uint64_t calls, quota; /* it stops when it has made that many */
    uint64_t allocations;  /* of those calls */
    uint64_t failures;     /* allocations that found no memory */
    uint64_t locks, waits; /* those of its steps */
    bool times_every_call; /* otherwise one in sixteen */
    uint64_t worst;        /* nanoseconds */
    struct latency latency;

    /* In a hand-over the slots are a queue, which one CPU fills and another empties. */
    struct worker *queue;      /* whose slots this worker uses next */
    struct worker *next_queue; /* the queue that follows this one; constant */
    unsigned long spins;       /* steps in a row in which it could only wait */
    struct sync_u64 sent __attribute__((aligned(SYNC_CACHE_LINE))), received;

    size_t slots_used __attribute__((aligned(SYNC_CACHE_LINE))), slot_count;
    struct block slots[];
};

/* Each is one call, and fills the block with a pattern. BLOCK_NONE: there was no memory. */
struct block worker_alloc_pages(struct worker *worker, size_t pages, unsigned flags);
struct block worker_alloc_object(struct worker *worker, size_t bytes, unsigned flags);

/* Checks the pattern and frees the block, on any CPU. BLOCK_NONE is ignored. */
void worker_free(struct worker *worker, struct block block);

/* A size in the span. Small ones are the more common, as in a kernel. */
size_t worker_pick(struct worker *worker, struct hartwood_span span);

static inline bool worker_one_in(struct worker *worker, size_t n)
{
    return random_below(&worker->random, n) == 0;
}

/* Put these around any other call, to count and time it. */
uint64_t worker_begin_call(struct worker *worker);
void worker_end_call(struct worker *worker, uint64_t begun);

/* Makes a block of what such a call returned, and counts NULL as a failure. */
struct block worker_adopt(struct worker *worker, enum block_kind kind, void *start, size_t bytes);

/* Fails the stress unless the block still has its pattern. */
bool block_is_intact(struct block block);

/* Frees what `holder` has in its slots. */
void worker_free_slots(struct worker *worker, struct worker *holder);

#endif
