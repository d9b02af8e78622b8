/* The stress driver: a worker for each online CPU, the clock, the progress lines and the table. */
#ifndef TESTS_STRESS_CREW_H
#define TESTS_STRESS_CREW_H

#include "tests/stress/worker.h"

struct crew {
    struct worker *workers[HARTWOOD_MAX_CPUS]; /* by CPU; NULL if it is offline */
    struct mm_cache *cache;
    worker_step *step;
    uint64_t start, end;    /* nanoseconds */
    uint64_t next_progress; /* CPU 0 only */
};

/* Makes the workers and sets the clock. If memory is too short, skips the test and returns false.
 */
bool crew_begin(struct crew *crew, worker_step *step, uint64_t nanoseconds);

/* Prints the progress on CPU 0. True also once the test has failed. */
bool crew_time_is_up(struct crew *crew, unsigned cpu);

/* A job for any CPU: repeats the step until the time is up or the worker is called off. */
void crew_work(unsigned cpu, void *crew);

/* Frees what the workers hold, and the workers; prints the test's line and adds to the table. */
void crew_end(struct crew *crew);

/* Another worker like the CPU's own, outside the ring. NULL: no memory. */
struct worker *crew_add_helper(const struct crew *crew, unsigned cpu);
void crew_dismiss_helper(struct crew *crew, struct worker *helper);

/* For the table, from that CPU: calls that were all cache hits, and the locks that they took. */
void crew_count_hits(unsigned cpu, uint64_t calls, uint64_t locks);

/* Prints a row for each CPU, for all stress tests since the last call; nothing if none ran. */
void crew_print_table(void);

#endif
