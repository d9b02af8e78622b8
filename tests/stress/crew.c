#include "tests/stress/crew.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define SECOND             1000000000ULL
#define STEPS_PER_LOOK     64 /* at the clock */
#define PAGES_FOR_EACH_CPU 16 /* the least that leaves room to work beside the workers */

/* A CPU's part of the table. Its allocator counters fall at crew_begin and rise at crew_end. */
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

static struct worker *new_worker(const struct crew *crew, unsigned cpu, uint64_t stream)
{
    struct worker *const worker = mm_kcalloc(1, sizeof(*worker), 0);
    if (worker != NULL) {
        worker->cpu = cpu;
        worker->cache = crew->cache;
        worker->random = random_stream(stream);
    }
    return worker;
}

static void disband(struct crew *crew)
{
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        mm_kfree(crew->workers[cpu]);
    CHECK(mm_cache_destroy(crew->cache));
}

static uint64_t progress_interval(const struct crew *crew)
{
    return crew->end - crew->start > 20 * SECOND ? 10 * SECOND : SECOND;
}

bool crew_begin(struct crew *crew, worker_step *step, uint64_t nanoseconds)
{
    const struct mm_stats machine = machine_stats();
    const size_t pages_each = machine.free_pages / online_cpus();
    *crew = (struct crew){.step = step, .cache = mm_cache_create("stress", NAMED_BYTES, 0, NULL)};
    bool ready = crew->cache != NULL && pages_each >= PAGES_FOR_EACH_CPU;
    for (unsigned cpu = 0; ready && cpu < machine.cpus; cpu++) {
        if (hartwood_cpu_is_online(cpu))
            ready = (crew->workers[cpu] = new_worker(crew, cpu, cpu)) != NULL;
    }
    if (!ready) {
        disband(crew);
        suite_skip("too little free memory for so many CPUs");
        return false;
    }

    struct worker *next = crew->workers[0];
    for (unsigned cpu = machine.cpus; cpu-- != 0;) {
        struct worker *const worker = crew->workers[cpu];
        if (worker == NULL)
            continue;
        worker->zones = machine.zones;
        worker->bytes_allowed = pages_each / 4 * MM_PAGE_SIZE;
        worker->next = next;
        next = worker;
        add_counters(cpu, -1ULL);
    }
    crew->start = hartwood_nanoseconds();
    crew->end = crew->start + nanoseconds;
    crew->next_progress = crew->start + progress_interval(crew);
    return true;
}

bool crew_time_is_up(struct crew *crew, unsigned cpu)
{
    const uint64_t now = hartwood_nanoseconds();
    if (cpu == 0 && now >= crew->next_progress && now < crew->end) {
        sync_printf("# %s: %llu%%\n", suite_test_name(),
                    (unsigned long long)((now - crew->start) * 100 / (crew->end - crew->start)));
        crew->next_progress = now + progress_interval(crew);
    }
    return now >= crew->end || suite_has_failed();
}

void crew_work(unsigned cpu, void *crew)
{
    struct worker *const worker = ((struct crew *)crew)->workers[cpu];
    do {
        for (unsigned i = 0; i < STEPS_PER_LOOK; i++)
            ((struct crew *)crew)->step(worker);
    } while (!crew_time_is_up(crew, cpu) && sync_load(&worker->stop) == 0);
}

static void add_work(struct worker *to, const struct worker *from)
{
    to->operations += from->operations;
    to->latency.calls += from->latency.calls;
    for (size_t i = 0; i < SYNC_COUNT_OF(to->latency.buckets); i++)
        to->latency.buckets[i] += from->latency.buckets[i];
}

static void free_neighbours_blocks(unsigned cpu, void *crew)
{
    worker_free_all(((struct crew *)crew)->workers[cpu]->next);
}

static void add_to_table(const struct worker *worker)
{
    CHECK(worker->operations != 0);
    rows[worker->cpu].operations += worker->operations;
    add_counters(worker->cpu, 1);
}

void crew_end(struct crew *crew)
{
    hartwood_run_on_all(free_neighbours_blocks, crew);
    struct worker *const sum = crew->workers[0];
    add_to_table(sum);
    for (const struct worker *other = sum->next; other != sum; other = other->next) {
        add_to_table(other);
        add_work(sum, other);
    }
    sync_printf("# %s: %llu operations; latency in ns: p50 %llu, p99 %llu, p99.9 %llu\n",
                suite_test_name(), (unsigned long long)sum->operations,
                (unsigned long long)latency_percentile(&sum->latency, 500),
                (unsigned long long)latency_percentile(&sum->latency, 990),
                (unsigned long long)latency_percentile(&sum->latency, 999));
    disband(crew);
}

struct worker *crew_add_helper(const struct crew *crew, unsigned cpu)
{
    struct worker *const helper = new_worker(crew, cpu, HARTWOOD_MAX_CPUS + cpu);
    if (helper != NULL) {
        helper->zones = crew->workers[cpu]->zones;
        helper->bytes_allowed = crew->workers[cpu]->bytes_allowed / 4;
    }
    return helper;
}

void crew_dismiss_helper(struct crew *crew, struct worker *helper)
{
    if (helper == NULL)
        return;
    worker_free_all(helper);
    add_work(crew->workers[helper->cpu], helper);
    mm_kfree(helper);
}

void crew_count_hits(unsigned cpu, uint64_t calls, uint64_t locks)
{
    rows[cpu].hit_calls += calls;
    rows[cpu].hit_locks += locks;
}

static void print_rate(uint64_t hits, uint64_t allocations)
{
    const unsigned tenths = allocations != 0 ? (unsigned)(hits * 1000 / allocations) : 0;
    if (allocations != 0)
        sync_printf(" %4u.%u%%", tenths / 10, tenths % 10);
    else
        sync_printf(" %7s", "-");
}

void crew_print_table(void)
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
        sync_printf("# %3u %4llu %10llu", cpu, (unsigned long long)hartwood_cpu_hart_id(cpu),
                    (unsigned long long)row.operations);
        print_rate(row.page_hits, row.page_allocations);
        print_rate(row.object_hits, row.object_allocations);
        sync_printf(" %9llu %9llu %9llu | %9llu %5llu\n", (unsigned long long)row.refills,
                    (unsigned long long)row.remote_frees, (unsigned long long)row.locks,
                    (unsigned long long)row.hit_calls, (unsigned long long)row.hit_locks);
    }
}
