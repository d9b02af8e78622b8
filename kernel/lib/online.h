/*
 * Any CPU but 0 may be offline, or may never have started. Code that wants several CPUs therefore
 * counts them by rank: rank 0 is CPU 0, rank 1 is the next CPU that is online, and so on.
 */
#ifndef KERNEL_LIB_ONLINE_H
#define KERNEL_LIB_ONLINE_H

#include "kernel/lib/machine.h"

#include <hartwood/cpu.h>

/* How many CPUs below `cpu` are online. */
static inline unsigned hartwood_rank_of(unsigned cpu)
{
    unsigned rank = 0;
    while (cpu-- != 0)
        rank += hartwood_cpu_is_online(cpu);
    return rank;
}

static inline unsigned hartwood_count_online(void)
{
    return hartwood_rank_of(HARTWOOD_MAX_CPUS);
}

/* HARTWOOD_MAX_CPUS if too few are online. */
static inline unsigned hartwood_cpu_of_rank(unsigned rank)
{
    unsigned cpu = 0;
    while (cpu < HARTWOOD_MAX_CPUS && !(hartwood_cpu_is_online(cpu) && rank-- == 0))
        cpu++;
    return cpu;
}

struct hartwood_ranked_job {
    hartwood_job *job;
    void *arg;
};

static inline void hartwood_call_with_rank(unsigned cpu, void *arg)
{
    const struct hartwood_ranked_job *const ranked = arg;
    ranked->job(hartwood_rank_of(cpu), ranked->arg);
}

/* As hartwood_run_on_all, on the first `count` online CPUs. The job is given its rank as `cpu`. */
static inline void hartwood_run_on_ranks(unsigned count, hartwood_job *job, void *arg)
{
    struct hartwood_ranked_job ranked = {job, arg};
    for (unsigned rank = 1; rank < count; rank++)
        hartwood_start_on(hartwood_cpu_of_rank(rank), hartwood_call_with_rank, &ranked);
    job(0, arg);
    for (unsigned rank = 1; rank < count; rank++)
        hartwood_wait_for(hartwood_cpu_of_rank(rank));
}

#endif
