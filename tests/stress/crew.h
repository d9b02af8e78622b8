/* The stress driver: a worker for each online CPU, the clock and the progress lines. */
#ifndef TESTS_STRESS_CREW_H
#define TESTS_STRESS_CREW_H

#include "tests/stress/worker.h"

#define CREW_NO_LIMIT        UINT64_MAX /* as a quota or a time */
#define CREW_DEFAULT_SECONDS 3
#define SECOND               1000000000UL

struct crew {
    struct worker *workers[HARTWOOD_MAX_CPUS]; /* by CPU; NULL if it is offline */
    struct mm_cache *cache;
    uint64_t start, length;         /* nanoseconds */
    struct sync_u32 progress_lines; /* those that were due; the CPU that raises it prints one */
};

/*
 * Makes the workers, each with its CPU's step and with `slots` slots, or as many as the memory
 * allows. False, with nothing left to disband: memory is too short.
 */
bool crew_form(struct crew *crew, worker_step *const steps[HARTWOOD_MAX_CPUS], size_t slots);

/* From then until crew_disband, the kernel's timer trims the caches. */
void crew_start_clock(struct crew *crew, uint64_t nanoseconds);

/* Prints the progress now and then. True also once the test has failed. */
bool crew_time_is_up(struct crew *crew, unsigned cpu);

/* A job for any CPU: repeats its step until its time or quota is up, or it is called off. */
void crew_work(unsigned cpu, void *crew);

/* Each CPU frees what its neighbour holds. */
void crew_free_blocks(struct crew *crew);
void crew_disband(struct crew *crew);

/* How many workers have this step, and the next of them in the ring, of which there must be one. */
unsigned crew_count(const struct crew *crew, worker_step *step);
struct worker *crew_next_with(const struct worker *worker, worker_step *step);

/* Another worker like the CPU's own, outside the ring. NULL: no memory. */
struct worker *crew_add_helper(const struct crew *crew, unsigned cpu);
void crew_dismiss_helper(struct crew *crew, struct worker *helper);

/* Adds the calls and latencies of `from` to those of `to`. */
void crew_add_work(struct worker *to, const struct worker *from);

#endif
