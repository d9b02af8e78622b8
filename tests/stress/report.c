#include "tests/stress/report.h"

#include "kernel/lib/machine.h"
#include "kernel/lib/summary.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

struct cpu_counts {
    uint64_t allocations, hits, remote_frees;
};

struct zone_counts {
    uint64_t requests;
    struct mm_lock_stats lock;
};

static struct mm_stats machine_before;
static struct cpu_counts cpus_before[HARTWOOD_MAX_CPUS];
static struct zone_counts zones_before[MM_MAX_NODES * MM_MAX_ZONES_PER_NODE];

static struct cpu_counts count_cpu(unsigned cpu)
{
    const struct mm_cpu_stats stats = cpu_stats(cpu);
    return (struct cpu_counts){stats.pages.allocations + stats.objects.allocations,
                               stats.pages.hits + stats.objects.hits, stats.remote_frees};
}

void report_begin(void)
{
    machine_before = machine_stats();
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        cpus_before[cpu] = count_cpu(cpu);
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++)
        zones_before[zone] = (struct zone_counts){stats.requests, stats.lock};
}

/* A percentile is the top of its bucket, which may lie above the worst call. */
static uint64_t latency_of(const struct worker *worker, unsigned thousandths)
{
    return min_size(latency_percentile(&worker->latency, thousandths), worker->worst);
}

static void print_cpus(const struct crew *crew, const struct plan *plan)
{
    sync_printf("cpu hart workload     calls failed   hits  remote    locks contended p50_ns "
                "p99_ns  worst_ns\n");
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        const struct worker *const worker = crew->workers[cpu];
        if (worker == NULL)
            continue;
        const struct cpu_counts now = count_cpu(cpu), before = cpus_before[cpu];
        /* A CPU that only frees still allocates, to list what it caches. That is left out. */
        const uint64_t asked = worker->allocations != 0 ? now.allocations - before.allocations : 0;
        sync_printf("%3u %4lu %-8s %9lu %6lu %6s %7lu %8lu %9lu %6lu %6lu %9lu\n", cpu,
                    hartwood_cpu_hart_id(cpu), plan->of_cpu[cpu]->name, worker->calls,
                    worker->failures, percent(now.hits - before.hits, asked).text,
                    now.remote_frees - before.remote_frees, worker->locks, worker->waits,
                    latency_of(worker, 500), latency_of(worker, 990), worker->worst);
    }
}

static void print_zones(void)
{
    sync_printf("zone policy    requests    locks contended     free pieces  largest "
                "fragmentation\n");
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++) {
        const struct zone_counts before = zones_before[zone];
        size_t pieces = 0;
        for (unsigned order = 0; order < MM_ORDERS; order++)
            pieces += stats.blocks[order];
        sync_printf("%4u %-9s %8lu %8lu %9lu %8zu %6zu %8zu %13s\n", zone,
                    mm_policy_name(stats.policy), stats.requests - before.requests,
                    stats.lock.acquired - before.lock.acquired,
                    stats.lock.contended - before.lock.contended, stats.free_pages, pieces,
                    stats.largest_block, percent(stats.fragmentation, 1000).text);
    }
}

static void print_notes(const struct crew *crew, uint64_t nanoseconds)
{
    uint64_t calls = 0, failures = 0;
    unsigned busy = 0;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        const struct worker *const worker = crew->workers[cpu];
        if (worker != NULL && worker->step != NULL) {
            calls += worker->calls;
            failures += worker->failures;
            busy++;
        }
    }
    sync_printf("%lu calls in %lu.%06lu s.\n", calls, nanoseconds / SECOND,
                nanoseconds % SECOND / 1000);
    if (busy == 0)
        sync_printf("Every CPU was idle, so this run checked nothing.\n");
    if (failures != 0)
        sync_printf("%lu of them found no memory, which is not a fault.\n", failures);
    const struct mm_stats now = machine_stats();
    if (now.shrinks != machine_before.shrinks || now.reserve_uses != machine_before.reserve_uses ||
        now.failures != machine_before.failures)
        sync_printf("Memory ran short: %s.\n", hartwood_shortages(&machine_before, &now).text);
    const unsigned cores = suite_options()->cores;
    if (cores != 0 && busy > cores)
        sync_printf("The %u busy harts outnumber the host's %u core%s, so the times mean little. "
                    "The counts still do.\n",
                    busy, cores, cores == 1 ? "" : "s");
}

void report_print(const struct crew *crew, const struct plan *plan, uint64_t nanoseconds)
{
    sync_printf("\n");
    print_cpus(crew, plan);
    sync_printf("\n");
    print_zones();
    sync_printf("\n");
    print_notes(crew, nanoseconds);
}
