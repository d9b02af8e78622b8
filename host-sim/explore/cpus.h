/*
 * Simulated CPUs: coroutines of one thread. Before each atomic operation the schedule may switch to
 * another CPU or raise an interrupt. In between, a CPU runs alone, so scenarios need no locks.
 */
#ifndef HOST_SIM_EXPLORE_CPUS_H
#define HOST_SIM_EXPLORE_CPUS_H

#include <hartwood/port.h>

#include <stdbool.h>

#define CPUS_MAX 4

extern struct hartwood_cpu_area cpus_areas[CPUS_MAX];

/* Runs `body` on each CPU, as the current schedule directs. `interrupt` may be NULL. */
void cpus_run(unsigned count, void (*body)(unsigned cpu), void (*interrupt)(void));

/* Whether the CPU is in a wait loop. */
bool cpus_is_waiting(unsigned cpu);

/* Outside cpus_run: makes the caller that CPU. */
void cpus_act_as(unsigned cpu);

#endif
