/* One CPU's part in a stress test: the blocks that it holds, and its random steps. */
#ifndef TESTS_STRESS_WORKER_H
#define TESTS_STRESS_WORKER_H

#include "kernel/lib/latency.h"
#include "sync/atomic.h"
#include "tests/suite/tools.h"

#define WORKER_SLOTS 128
#define INBOX_SLOTS  128
#define NAMED_BYTES  72

enum block_kind {
    BLOCK_NONE,
    BLOCK_PAGES,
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

/* Only the worker's CPU uses these fields while a test runs, unless they say otherwise. */
struct worker {
    unsigned cpu;
    unsigned zones;
    struct mm_cache *cache; /* of NAMED_BYTES; all workers share it */
    struct worker *next;    /* they form a ring */
    struct random random;
    size_t bytes_held, bytes_allowed;
    uint64_t operations;
    uint64_t handed_over;
    struct sync_u32 stop; /* CPU 0 sets it to call the worker off early */
    struct block slots[WORKER_SLOTS];

    /* The previous worker fills the inbox and counts in `sent`; this one counts in `received`. */
    struct sync_u32 sent, received;
    struct block inbox[INBOX_SLOTS];

    struct latency latency; /* of a sample of the allocations and frees */
};

typedef void worker_step(struct worker *worker);

/* Each allocates into a random slot, or frees what is there. Running out of memory is no fault. */
void step_pages(struct worker *worker);
void step_objects(struct worker *worker);
void step_mixed(struct worker *worker);

/* Frees what the previous worker sent, and allocates for the next. */
void step_hand_over(struct worker *worker);

/* Counts a call. Pass the result to worker_end_call, which times one call in sixteen. */
uint64_t worker_begin_call(struct worker *worker);
void worker_end_call(struct worker *worker, uint64_t begun);

/* Frees the slots and the inbox. */
void worker_free_all(struct worker *worker);

#endif
