/* The workloads on the host: their times beside the peers, and the locks that they take. */
#include "kernel/lib/text.h"
#include "sync/cpu.h"
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#define LOCK_WARM_STEPS 4
#define LOCK_STEPS      16

static void time_objects(const char *label, const struct bench_workload *work, unsigned cpus)
{
    struct bench_player players[BENCH_PEERS + 1];
    for (unsigned i = 0; i <= BENCH_PEERS; i++)
        players[i] =
            (struct bench_player){.allocator = bench_contender(i), .workload = work, .cpus = cpus};
    bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
}

static void time_object_workloads(const struct bench_workload *workloads)
{
    for (unsigned cpus = 1; cpus <= 2; cpus++) {
        for (const struct bench_workload *work = workloads; work->name; work++) {
            char label[BENCH_LABEL_SIZE];
            if ((cpus == 2 || !work->needs_two_cpus) &&
                bench_row(label, "objects/%s/%u", work->name, cpus))
                time_objects(label, work, cpus);
        }
    }
}

void bench_objects(void)
{
    bench_start_machine(4 * GIB, 2, "");
    time_object_workloads(bench_object_workloads);
    time_object_workloads(bench_program_workloads);
    for (unsigned cpus = 1; cpus <= 2; cpus++) {
        char label[BENCH_LABEL_SIZE];
        if (bench_row(label, "objects/linux-trace/%u", cpus))
            time_objects(label, bench_load_trace("compile.perf", false), cpus);
    }
    bench_stop_machine();
}

static void time_textbook(const char *label, enum mm_policy_id policy,
                          const struct bench_workload *work, unsigned cpus)
{
    const struct bench_allocator textbook = bench_textbook_start(policy, mm_nr_free_pages());
    struct bench_player players[] = {
        {.allocator = textbook, .workload = work, .cpus = cpus},
        bench_unit(cpus),
    };
    players[1].allocator.name = "textbook-unit";
    /* In fewer rounds of its own, since one step can take it most of a second. */
    bench_compare(label, players, SYNC_COUNT_OF(players), 1 + bench_rounds / 8);
    bench_textbook_stop();
}

/* Times a workload or a trace. The trace is read only if its row is selected. */
static void time_pages(const char *name, const struct bench_workload *work, const char *trace,
                       enum mm_policy_id policy, unsigned cpus)
{
    char label[BENCH_LABEL_SIZE];
    if (!bench_row(label, "pages/%s/%s/%u", mm_policy_name(policy), name, cpus))
        return;
    if (trace != NULL)
        work = bench_load_trace(trace, true);
    bench_start_policy(4 * GIB, cpus, policy, "");
    struct bench_player players[] = {
        {.allocator = bench_pages, .workload = work, .cpus = cpus},
        bench_unit(cpus),
    };
    bench_compare(label, players, SYNC_COUNT_OF(players), bench_rounds);
    if (trace == NULL && work->flags == 0)
        time_textbook(label, policy, work, cpus);
    bench_stop_machine();
}

/* A workload that the page caches serve alone is the same under every policy, so it has one. */
static void time_on_each_machine(const char *name, const struct bench_workload *work,
                                 const char *trace)
{
    const bool reaches_zones = trace != NULL || text_after(name, "bulk-") != NULL;
    for (unsigned cpus = 1; cpus <= 2; cpus++) {
        for (enum mm_policy_id policy = MM_BUDDY; mm_policy_name(policy) != NULL; policy++) {
            if (policy == MM_BUDDY || reaches_zones)
                time_pages(name, work, trace, policy, cpus);
        }
    }
}

void bench_page_times(void)
{
    for (const struct bench_workload *work = bench_page_workloads; work->name; work++)
        time_on_each_machine(work->name, work, NULL);
    for (const struct bench_workload *work = bench_flagged_workloads; work->name; work++)
        time_on_each_machine(work->name, work, NULL);
    time_on_each_machine("build-trace", NULL, "build.ftrace");
    time_on_each_machine("mixed-trace", NULL, "mixed.ftrace");
    time_on_each_machine("folios-trace", NULL, "folios.ftrace");
}

/* Read directly, since the public statistics take a lock themselves. The CPUs are idle. */
static uint64_t locks_taken(void)
{
    uint64_t sum = 0;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        sum += sync_load64(&sync_cpu_of(cpu)->locks_taken);
    return sum;
}

static void count_locks(const struct bench_workload *work, unsigned cpus)
{
    char label[BENCH_LABEL_SIZE];
    if (!bench_row(label, "locks/%s/%u", work->name, cpus))
        return;
    bench_start_machine(4 * GIB, cpus, "");
    struct bench_player player = {
        .allocator = work->pages ? bench_pages : bench_kmalloc, .workload = work, .cpus = cpus};
    bench_enter(&player);
    bench_run_steps(&player, LOCK_WARM_STEPS);
    const uint64_t before = locks_taken();
    bench_sample(label, "calls", 2 * bench_run_steps(&player, LOCK_STEPS));
    bench_sample(label, "locks", locks_taken() - before);
    bench_leave(&player);
    bench_stop_machine();
}

void bench_locks(void)
{
    for (unsigned cpus = 4; cpus <= 64; cpus *= 4) {
        for (const struct bench_workload *work = bench_object_workloads; work->name; work++)
            count_locks(work, cpus);
        for (const struct bench_workload *work = bench_page_workloads; work->name; work++) {
            if (work->largest == 1)
                count_locks(work, cpus);
        }
    }
}
