/*
 * Runs workloads on the CPUs of kernel/lib/machine.h, and prints what it measures as lines of
 *
 *     sample TABLE/ROW COLUMN VALUE
 *
 * with a whole number for a value. bench.py turns them into tables. Make every call on CPU 0.
 */
#ifndef TOOLS_BENCH_CONTEST_H
#define TOOLS_BENCH_CONTEST_H

#include "tools/bench/workloads.h"

#define BENCH_LABEL_SIZE 64

/* An allocator at a workload. The caller fills in the first three fields. */
struct bench_player {
    struct bench_allocator allocator;
    const struct bench_workload *workload;
    unsigned cpus; /* the first ones of the machine */
    struct bench_lane *lanes;
    struct bench_choice *script;
};

struct bench_schedule {
    unsigned rounds;
    uint64_t warm_up, timed; /* nanoseconds of each turn */
    bool revisits;           /* a turn first brings what its player holds back into the caches */
};

/* Sets a player up, or frees all that it holds. Page workloads shrink to fit a small machine. */
void bench_enter(struct bench_player *player);
void bench_leave(struct bench_player *player);

/* Runs so many steps on each of the player's CPUs at once. Returns the pairs of all together. */
uint64_t bench_run_steps(struct bench_player *player, unsigned steps);

/*
 * Enters the players, gives each one turn a round, and has them leave. A turn's sample is the
 * picoseconds in which all of the player's CPUs together did one pair.
 */
void bench_contest(const char *label, struct bench_player *players, size_t count,
                   const struct bench_schedule *schedule);

void bench_sample(const char *label, const char *column, uint64_t value);

/* Whether `part` occurs in `label`. */
bool bench_selects(const char *part, const char *label);

/* Panics unless the allocator is sound and, once drained, has that many pages free. */
void bench_expect_free_pages(size_t pages);

/* Each program supplies these: whole zeroed pages, so that they share no line with anything. */
void *bench_take_scratch(size_t bytes);
void bench_give_scratch(void *scratch, size_t bytes);

#endif
