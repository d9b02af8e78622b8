/* kernel/lib/machine.h on the simulator. */
#include "kernel/lib/machine.h"
#include "host-sim/cli/commands.h"
#include "host-sim/lib/sim_private.h"
#include "sync/cpu.h"

#include <hartwood/mm.h>

#include <sched.h>
#include <time.h>

#define DEFAULT_CPUS  4
#define DEFAULT_BYTES ((size_t)128 << 20)

static struct sync_u32 offline[HARTWOOD_MAX_CPUS]; /* written by CPU 0 */

int start_machine(int argc, char *const *argv, struct hartwood_options *options)
{
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof(cores), &cores) == 0)
        options->cores = (unsigned)CPU_COUNT(&cores);
    for (int i = 0; i < argc; i++) {
        char error[256];
        if (!hartwood_parse_options(options, argv[i], HARTWOOD_ON_HOST, error, sizeof(error))) {
            fprintf(stderr, "hartwood-sim: %s\n", error);
            return 2;
        }
    }
    return sim_start_with(DEFAULT_BYTES, DEFAULT_CPUS, options) == 0 ? 0 : 1;
}

bool hartwood_cpu_is_online(unsigned cpu)
{
    return cpu < sync_cpu_count() && sync_load(&offline[cpu]) == 0;
}

uint64_t hartwood_cpu_hart_id(unsigned cpu)
{
    return cpu;
}

const char *hartwood_cpu_origin(unsigned cpu)
{
    if (cpu == 0)
        return "the main thread";
    return hartwood_cpu_is_online(cpu) ? "started as threads" : "offline";
}

void hartwood_start_on(unsigned cpu, hartwood_job *job, void *arg)
{
    sim_start_on(cpu, job, arg);
}

void hartwood_wait_for(unsigned cpu)
{
    sim_wait_for(cpu);
}

void hartwood_run_on_all(hartwood_job *job, void *arg)
{
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++) {
        if (hartwood_cpu_is_online(cpu))
            sim_start_on(cpu, job, arg);
    }
    job(0, arg);
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++)
        sim_wait_for(cpu);
}

void hartwood_run_on(unsigned cpu, hartwood_job *job, void *arg)
{
    if (cpu == 0) {
        job(0, arg);
        return;
    }
    sim_start_on(cpu, job, arg);
    sim_wait_for(cpu);
}

const char *hartwood_set_cpu_online(unsigned cpu, bool online)
{
    if (cpu >= sync_cpu_count())
        return "there is no such CPU";
    if (online == hartwood_cpu_is_online(cpu))
        return online ? "it is already online" : "it is already offline";
    if (cpu == 0)
        return "CPU 0 runs the main program and stays online";
    sim_wait_for(cpu);
    sync_store(&offline[cpu], !online);
    if (!online)
        mm_drain_cpu(cpu);
    return NULL;
}

bool hartwood_set_tick_job(hartwood_job *job, void *arg)
{
    (void)job;
    (void)arg;
    return false;
}

bool hartwood_set_trimming(bool on)
{
    (void)on;
    return false;
}

uint64_t hartwood_nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

int hartwood_read_byte(void)
{
    fflush(stdout); /* a prompt has no newline */
    const int byte = getchar();
    return byte == EOF ? -1 : byte;
}
