#include "tests/stress/crew.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define STEPS_PER_LOOK     64 /* at the clock */
#define PAGES_FOR_EACH_CPU 16 /* the least that leaves room to work beside the workers */

static struct worker *new_worker(const struct crew *crew, unsigned cpu, uint64_t stream,
                                 size_t slots)
{
    for (; slots != 0; slots /= 2) {
        struct worker *const worker = mm_kmalloc_aligned(
            sizeof(*worker) + slots * sizeof(*worker->slots), _Alignof(struct worker), MM_ZERO);
        if (worker != NULL) {
            worker->cpu = cpu;
            worker->cache = crew->cache;
            worker->random = random_stream(stream);
            worker->quota = CREW_NO_LIMIT;
            worker->slot_count = slots;
            return worker;
        }
    }
    return NULL;
}

void crew_disband(struct crew *crew)
{
    hartwood_set_trimming(false);
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        mm_kfree(crew->workers[cpu]);
    CHECK(mm_cache_destroy(crew->cache));
}

bool crew_form(struct crew *crew, worker_step *const steps[HARTWOOD_MAX_CPUS], size_t slots)
{
    const struct mm_stats machine = machine_stats();
    const size_t pages_each = machine.free_pages / online_cpus();
    const size_t quarter_share = pages_each / 4 * MM_PAGE_SIZE;
    slots = min_size(slots, quarter_share / sizeof(struct block));

    *crew = (struct crew){.cache = mm_cache_create("stress", NAMED_BYTES, 0, NULL)};
    bool ready = crew->cache != NULL && pages_each >= PAGES_FOR_EACH_CPU;
    for (unsigned cpu = 0; ready && cpu < machine.cpus; cpu++) {
        if (hartwood_cpu_is_online(cpu)) {
            crew->workers[cpu] = new_worker(crew, cpu, cpu, steps[cpu] != NULL ? slots : 1);
            ready = crew->workers[cpu] != NULL;
        }
    }
    if (!ready) {
        crew_disband(crew);
        return false;
    }

    struct worker *next = crew->workers[0];
    for (unsigned cpu = machine.cpus; cpu-- != 0;) {
        struct worker *const worker = crew->workers[cpu];
        if (worker == NULL)
            continue;
        worker->step = steps[cpu];
        worker->zones = machine.zones;
        worker->bytes_allowed = quarter_share;
        worker->next = next;
        next = worker;
    }
    return true;
}

void crew_start_clock(struct crew *crew, uint64_t nanoseconds)
{
    crew->start = hartwood_nanoseconds();
    crew->length = nanoseconds;
    hartwood_set_trimming(true);
}

static void show_progress(struct crew *crew, const struct worker *worker, uint64_t elapsed)
{
    const bool is_timed = crew->length != CREW_NO_LIMIT;
    const uint64_t interval = !is_timed                    ? 5 * SECOND
                              : crew->length > 20 * SECOND ? 10 * SECOND
                                                           : SECOND;
    const uint32_t due = (uint32_t)(elapsed / interval), seen = sync_load(&crew->progress_lines);
    if (due > seen && sync_compare_swap(&crew->progress_lines, seen, due) == seen)
        sync_printf("# %s: %lu%%\n", suite_test_name(),
                    is_timed ? elapsed * 100 / crew->length
                             : worker->calls * 100 / max_size(worker->quota, 1));
}

bool crew_time_is_up(struct crew *crew, unsigned cpu)
{
    const uint64_t elapsed = hartwood_nanoseconds() - crew->start;
    if (elapsed < crew->length)
        show_progress(crew, crew->workers[cpu], elapsed);
    return elapsed >= crew->length || suite_has_failed();
}

/* The counts leave out the progress lines, which take the console's lock. */
void crew_work(unsigned cpu, void *crew)
{
    struct worker *const worker = ((struct crew *)crew)->workers[cpu];
    const struct sync_cpu *const counts = sync_cpu_of(cpu);
    do {
        const uint64_t locks = sync_load64(&counts->locks_taken);
        const uint64_t waits = sync_load64(&counts->locks_contended);
        for (unsigned i = 0; i < STEPS_PER_LOOK && worker->calls < worker->quota; i++)
            worker->step(worker);
        worker->waits += sync_load64(&counts->locks_contended) - waits;
        worker->locks += sync_load64(&counts->locks_taken) - locks;
    } while (worker->calls < worker->quota && !crew_time_is_up(crew, cpu) &&
             sync_load(&worker->stop) == 0);
}

static void free_neighbours_blocks(unsigned cpu, void *crew)
{
    struct worker *const worker = ((struct crew *)crew)->workers[cpu];
    worker_free_slots(worker, worker->next);
}

void crew_free_blocks(struct crew *crew)
{
    hartwood_run_on_all(free_neighbours_blocks, crew);
}

unsigned crew_count(const struct crew *crew, worker_step *step)
{
    unsigned count = 0;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        count += crew->workers[cpu] != NULL && crew->workers[cpu]->step == step;
    return count;
}

struct worker *crew_next_with(const struct worker *worker, worker_step *step)
{
    while (worker->next->step != step)
        worker = worker->next;
    return worker->next;
}

void crew_add_work(struct worker *to, const struct worker *from)
{
    to->calls += from->calls;
    to->latency.calls += from->latency.calls;
    for (size_t i = 0; i < SYNC_COUNT_OF(to->latency.buckets); i++)
        to->latency.buckets[i] += from->latency.buckets[i];
}

struct worker *crew_add_helper(const struct crew *crew, unsigned cpu)
{
    const struct worker *const own = crew->workers[cpu];
    struct worker *const helper = new_worker(crew, cpu, HARTWOOD_MAX_CPUS + cpu, own->slot_count);
    if (helper != NULL) {
        helper->zones = own->zones;
        helper->bytes_allowed = own->bytes_allowed / 4;
    }
    return helper;
}

void crew_dismiss_helper(struct crew *crew, struct worker *helper)
{
    if (helper == NULL)
        return;
    worker_free_slots(helper, helper);
    crew_add_work(crew->workers[helper->cpu], helper);
    mm_kfree(helper);
}
