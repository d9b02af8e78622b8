/* The simulated machines that the measurements run on. */
#include "kernel/lib/machine.h"
#include "tools/bench/host.h"

#include <hartwood/sim.h>
#include <hartwood/stats.h>

#include <err.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static cpu_set_t cores;      /* those that the process was given */
static size_t used_at_start; /* pages */

static void pin(unsigned cpu, void *arg)
{
    (void)arg;
    unsigned skip = cpu % (unsigned)CPU_COUNT(&cores);
    size_t core = 0;
    while (!CPU_ISSET(core, &cores) || skip-- != 0)
        core++;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    if (sched_setaffinity(0, sizeof(one), &one) != 0)
        err(1, "cannot pin a thread to core %zu", core);
}

static struct mm_stats stats_now(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats;
}

void bench_start_machine(size_t bytes, unsigned cpus, const char *options)
{
    if (CPU_COUNT(&cores) == 0 && sched_getaffinity(0, sizeof(cores), &cores) != 0)
        err(1, "cannot list the cores");
    if (sim_start(&(struct sim_config){.mem_bytes = bytes, .cpus = cpus, .args = options}) != 0)
        exit(1);
    hartwood_run_on_all(pin, NULL);
    const struct mm_stats stats = stats_now();
    used_at_start = stats.total_pages - stats.free_pages;
}

void bench_start_policy(size_t bytes, unsigned cpus, enum mm_policy_id policy, const char *options)
{
    char all[64];
    sync_format(all, sizeof(all), "zones=%s %s", mm_policy_name(policy), options);
    bench_start_machine(bytes, cpus, all);
}

void bench_stop_machine(void)
{
    bench_expect_free_pages(stats_now().total_pages - used_at_start);
    sim_stop();
}

uint64_t bench_busy_nanoseconds(void)
{
    struct timespec time;
    if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time) != 0)
        err(1, "cannot read the thread's clock");
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

/* Not from the machine, whose free memory is what is being measured. */
void *bench_take_scratch(size_t bytes)
{
    void *const scratch = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (scratch == MAP_FAILED)
        err(1, "cannot map %zu bytes", bytes);
    return scratch;
}

void bench_give_scratch(void *scratch, size_t bytes)
{
    munmap(scratch, bytes);
}
