/*
 * A simulated machine for <hartwood/mm.h>: memory is a mapping, and each CPU is a thread.
 * Only those threads may call the allocator; any other gets a panic that says so.
 * A panic prints to standard error and aborts.
 */
#ifndef HARTWOOD_SIM_H
#define HARTWOOD_SIM_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct sim_config {
    size_t mem_bytes; /* metadata included; untouched pages cost the host nothing */
    unsigned cpus;    /* 1 to 64 */
    const char *args; /* options such as "zones=best-fit pcp=off nodes=2", or NULL */
};

/*
 * Starts the machine; the caller becomes CPU 0. Cost: linear in the memory and CPUs. Returns 0, or
 * -1 after printing the cause to standard error. A process has one machine at a time.
 */
int sim_start(const struct sim_config *config);

/*
 * Runs fn on every CPU at once and returns when all have. Everything before the call is visible to
 * fn, and everything fn did is visible after it. Panics unless CPU 0 calls it, outside any fn.
 */
void sim_run(void (*fn)(unsigned cpu, void *arg), void *arg);

/*
 * Ends the threads and unmaps the memory, allocated or not; sim_start may follow again. Does
 * nothing if there is no machine, and otherwise panics as sim_run does.
 */
void sim_stop(void);

#ifdef __cplusplus
}
#endif

#endif
