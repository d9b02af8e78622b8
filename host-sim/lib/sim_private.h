/* What the programs in this tree need from the simulator beyond <hartwood/sim.h>. */
#ifndef HOST_SIM_LIB_SIM_PRIVATE_H
#define HOST_SIM_LIB_SIM_PRIVATE_H

#include "kernel/lib/options.h"

#include <hartwood/sim.h>

#include <stdio.h>

typedef void sim_job(unsigned cpu, void *arg);

/* sim_start for options that are already parsed; their mem= and cpus= override the sizes. */
int sim_start_with(size_t mem_bytes, unsigned cpus, const struct hartwood_options *options);

/* Before a start: memory to map above the rest, on the last node, for mm_add_memory. */
void sim_set_spare_bytes(size_t bytes);

/* The part of that memory at or above `from`; false if there is none. */
bool sim_next_spare(uint64_t from, struct mm_range *range);

/* From CPU 0: hands another CPU a job, after its current one, or waits until it is idle. */
void sim_start_on(unsigned cpu, sim_job *job, void *arg);
void sim_wait_for(unsigned cpu);

/* Makes the thread that called sim_start stand in for an idle CPU. Go back to 0 afterwards. */
void sim_act_as(unsigned cpu);

/* The threads behind CPUs 1 to count - 1. Starting returns 0 or an errno value. */
int sim_threads_start(struct hartwood_cpu_area *areas, unsigned count);
void sim_threads_stop(void);

/* Makes the calling thread that CPU; after NULL, it panics if it calls the allocator. */
void sim_become(struct hartwood_cpu_area *area);

/* Prepares sim_fence_all_threads. Returns 0 or an errno value. */
int sim_fence_init(void);

/*
 * Where a call is, as a line "FUNCTION at FILE:LINE", and then a line " (inlined by) ..." for each
 * function around that. Without debug information it is "FILE+OFFSET", and outside any code "".
 */
void sim_find_places(const void *return_address, char *places, size_t size);

/* Writes text, with each [<0xADDRESS>] followed by its function and line if they can be found. */
void sim_write_symbolized(FILE *stream, const char *text, size_t length);

#endif
