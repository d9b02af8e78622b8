#include "tests/stress/tally.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define SLOTS 128

/* A CPU's part of the table. Its allocator counters fall at tally_begin and rise at tally_end. */
static struct row {
    uint64_t operations;
    uint64_t page_allocations, page_hits, object_allocations, object_hits;
    uint64_t refills, remote_frees, locks;
    uint64_t hit_calls, hit_locks;
} rows[HARTWOOD_MAX_CPUS];

static void add_counters(unsigned cpu, uint64_t sign)
{
    const struct mm_cpu_stats stats = cpu_stats(cpu);
    struct row *const row = &rows[cpu];
    row->page_allocations += sign * stats.pages.allocations;
    row->page_hits += sign * stats.pages.hits;
    row->object_allocations += sign * stats.objects.allocations;
    row->object_hits += sign * stats.objects.hits;
    row->refills += sign * (stats.pages.refills + stats.objects.refills);
    row->remote_frees += sign * stats.remote_frees;
    row->locks += sign * stats.locks_taken;
}

bool tally_begin(struct crew *crew, worker_step *step, uint64_t nanoseconds)
{
    worker_step *steps[HARTWOOD_MAX_CPUS];
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++)
        steps[cpu] = step;
    if (!crew_form(crew, steps, SLOTS)) {
        suite_skip("too little free memory for so many CPUs");
        return false;
    }
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        if (crew->workers[cpu] != NULL)
            add_counters(cpu, -1ULL);
    }
    crew_start_clock(crew, nanoseconds);
    return true;
}

static void add_to_table(const struct worker *worker)
{
    CHECK(worker->calls != 0);
    rows[worker->cpu].operations += worker->calls;
    add_counters(worker->cpu, 1);
}

void tally_end(struct crew *crew)
{
    crew_free_blocks(crew);
    struct worker *const sum = crew->workers[0];
    add_to_table(sum);
    for (const struct worker *other = sum->next; other != sum; other = other->next) {
        add_to_table(other);
        crew_add_work(sum, other);
    }
    sync_printf("# %s: %lu operations; latency in ns: p50 %lu, p99 %lu, p99.9 %lu\n",
                suite_test_name(), sum->calls, latency_percentile(&sum->latency, 500),
                latency_percentile(&sum->latency, 990), latency_percentile(&sum->latency, 999));
    crew_disband(crew);
}

void tally_abandon(struct crew *crew)
{
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        if (crew->workers[cpu] != NULL)
            add_counters(cpu, 1);
    }
    crew_disband(crew);
}

void tally_hits(unsigned cpu, uint64_t calls, uint64_t locks)
{
    rows[cpu].hit_calls += calls;
    rows[cpu].hit_locks += locks;
}

void tally_print(void)
{
    if (rows[0].operations == 0)
        return;
    sync_printf(
        "#                       cache hit rate             remote    shared |   hits alone\n"
        "# cpu hart operations   pages objects   refills     frees     locks |     calls "
        "locks\n");
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++) {
        const struct row row = rows[cpu];
        rows[cpu] = (struct row){0};
        if (row.operations == 0)
            continue;
        sync_printf("# %3u %4lu %10lu %7s %7s %9lu %9lu %9lu | %9lu %5lu\n", cpu,
                    hartwood_cpu_hart_id(cpu), row.operations,
                    percent(row.page_hits, row.page_allocations).text,
                    percent(row.object_hits, row.object_allocations).text, row.refills,
                    row.remote_frees, row.locks, row.hit_calls, row.hit_locks);
    }
}
