/*
 * How the simulated CPUs see memory. strong.c shows every store to every CPU at once, and
 * tests/weak/ only what C11 promises. A program links one of them, which also supplies
 * hartwood_port_relax.
 */
#ifndef TESTS_EXPLORE_MEMORY_H
#define TESTS_EXPLORE_MEMORY_H

#include <stdbool.h>
#include <stddef.h>

#define MEMORY_CHANNELS 256

extern const bool memory_is_weak;

struct memory_span {
    const void *start;
    size_t bytes;
};

/*
 * These bracket the CPUs' run. If `contested` is not empty, the scenario races there on purpose: no
 * data race is reported, and a weak memory may preempt a CPU before any access to those bytes.
 */
void memory_begin(struct memory_span contested);
void memory_end(void);

/* The code of a scenario is not watched, so it tells of the accesses that stand for a caller's. */
void memory_read(const void *start, size_t bytes);
void memory_write(const void *start, size_t bytes);

/* A caller's own synchronization: what a CPU did before a send precedes any later receive. */
void memory_send(unsigned channel);
void memory_receive(unsigned channel);

#endif
