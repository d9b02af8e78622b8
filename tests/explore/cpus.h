/*
 * Simulated CPUs: coroutines of one thread. Before each atomic operation the schedule may switch to
 * another CPU or raise an interrupt. In between, a CPU runs alone, so scenarios need no locks.
 */
#ifndef TESTS_EXPLORE_CPUS_H
#define TESTS_EXPLORE_CPUS_H

#include "tests/explore/port/hooks.h"

#include <stdbool.h>

#define CPUS_MAX 4

extern struct hartwood_cpu_area cpus_areas[CPUS_MAX];

/* Runs `body` on each CPU, as the current schedule directs. `interrupt` may be NULL. */
void cpus_run(unsigned count, void (*body)(unsigned cpu), void (*interrupt)(void));

/* Forgets a run that was left by a long jump. */
void cpus_stop(void);

/* For the running CPU */

unsigned cpus_current(void);

/* Comes before an atomic operation on `word`, or with a size of 0 before any other step. */
void cpus_step(const void *word, size_t size, const void *site);

/* Lets others run until the word of this CPU's latest atomic operation has changed. */
void cpus_wait(void);

/* As if `body` had returned. */
_Noreturn void cpus_finish(void);

/* Adds a line to the story that a failure tells. `site` is a return address, or NULL. */
void cpus_note(const char *what, const void *site);

/* For scenarios */

/* A hook sleeps: any CPU may run next, and that is no preemption. Outside cpus_run, none does. */
void cpus_sleep(void);

/* Whether the CPU is in a wait loop. */
bool cpus_is_waiting(unsigned cpu);

/* Outside cpus_run: makes the caller that CPU. */
void cpus_act_as(unsigned cpu);

#endif
