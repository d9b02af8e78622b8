/*
 * What the suite, the benchmarks and the monitor need from the program that they run in. The kernel
 * and hartwood-sim each supply it. CPUs are numbered from 0 to sync_cpu_count() - 1; CPU 0 runs
 * the main program and alone makes the calls that start work or change a CPU's state.
 */
#ifndef KERNEL_LIB_MACHINE_H
#define KERNEL_LIB_MACHINE_H

#include <stdbool.h>
#include <stdint.h>

typedef void hartwood_job(unsigned cpu, void *arg);

/* Run a job with interrupts on, and return when it has ended. Other CPUs sleep. */
void hartwood_run_on_all(hartwood_job *job, void *arg);           /* every online CPU */
void hartwood_run_on(unsigned cpu, hartwood_job *job, void *arg); /* an online CPU */

bool hartwood_cpu_is_online(unsigned cpu);
uint64_t hartwood_cpu_hart_id(unsigned cpu);   /* on the host, the CPU number */
const char *hartwood_cpu_origin(unsigned cpu); /* how it was started, in a few words */

/*
 * Takes a CPU offline, giving its caches back, or brings it back. Returns NULL, or why not.
 * CPU 0 stays online. A job on CPU 0 may call it too: going offline then waits for that CPU's part
 * of the job to end, and a CPU that comes back stays idle until it is given work.
 */
const char *hartwood_set_cpu_online(unsigned cpu, bool online);

/*
 * Hands a job to one other online CPU, after the job that it is running, and returns at once.
 * hartwood_wait_for returns when that CPU is idle.
 */
void hartwood_start_on(unsigned cpu, hartwood_job *job, void *arg);
void hartwood_wait_for(unsigned cpu);

/*
 * Runs `job` in every online CPU's timer interrupt until it is called again with NULL, after which
 * no CPU is in the job. Returns false where there are no interrupts.
 */
bool hartwood_set_tick_job(hartwood_job *job, void *arg);

/*
 * Whether each CPU's timer interrupt calls mm_trim once a second, as it does from the boot on. What
 * counts hits or cached pages turns that off, after which no CPU is in such a call. Returns the
 * old setting. Where there are no interrupts, it does nothing.
 */
bool hartwood_set_trimming(bool on);

/* Monotonic, and the same on every CPU. */
uint64_t hartwood_nanoseconds(void);

/* Waits for a byte from the console; -1 at the end of the input. */
int hartwood_read_byte(void);

#endif
