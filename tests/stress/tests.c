/* The tests that run on every online CPU at once. Those that are selected share seconds= evenly. */
#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/stress/exhaust.h"
#include "tests/stress/files.h"
#include "tests/stress/hand_over.h"
#include "tests/stress/moves.h"
#include "tests/stress/tally.h"
#include "tests/stress/varied.h"
#include "tests/suite/lists.h"

#define STEPS_PER_TICK    8
#define QUARANTINE_ROUNDS 2048 /* several times the length of the debug build's quarantines */

static void interrupts(void);
static void offline(void);

/* NULL, or why this machine cannot run the test. */
static const char *obstacle(void (*test)(void))
{
    if (test == interrupts && !hartwood_set_tick_job(NULL, NULL))
        return "there are no interrupts here";
    return test == offline && online_cpus() == 1 ? "needs two CPUs" : NULL;
}

static bool begin(struct crew *crew, void (*test)(void), worker_step *step)
{
    if (obstacle(test) != NULL) {
        suite_skip(obstacle(test));
        return false;
    }
    uint64_t shares = 1;
    for (const struct test *other = stress_tests; other->name != NULL; other++)
        shares += other->run != test && suite_selects(other) && obstacle(other->run) == NULL;
    const uint64_t seconds = suite_options()->seconds;
    return tally_begin(crew, step,
                       (seconds != 0 ? seconds : CREW_DEFAULT_SECONDS) * SECOND / shares);
}

static void repeat_on_all(void (*test)(void), worker_step *step)
{
    struct crew crew;
    if (!begin(&crew, test, step))
        return;
    hartwood_run_on_all(crew_work, &crew);
    tally_end(&crew);
}

static void pages(void)
{
    repeat_on_all(pages, step_varied_pages);
}

static void objects(void)
{
    repeat_on_all(objects, step_varied_objects);
}

static void hand_over(void)
{
    struct crew crew;
    if (!begin(&crew, hand_over, step_hand_over))
        return;
    hartwood_run_on_all(crew_work, &crew);
    CHECK(sync_load64(&crew.workers[0]->next->sent) > crew.workers[0]->failures);
    tally_end(&crew);
}

static void exhaust(void)
{
    struct crew crew;
    if (!begin(&crew, exhaust, NULL))
        return;
    exhaust_together(&crew);
    tally_end(&crew);
}

static void moves(void)
{
    struct crew crew;
    if (!begin(&crew, moves, step_with_moves))
        return;
    move_together(&crew);
    tally_end(&crew);
}

static void files(void)
{
    struct crew crew;
    if (!begin(&crew, files, step_files))
        return;
    const char *const refusal = begin_files(&crew);
    if (refusal != NULL) {
        suite_skip(refusal);
        tally_abandon(&crew);
        return;
    }
    live_off_files(&crew);
    end_files(&crew);
    tally_end(&crew);
}

static void pauses(void)
{
    repeat_on_all(pauses, step_with_pauses);
}

struct ticks {
    struct worker *helpers[HARTWOOD_MAX_CPUS]; /* what each CPU's handler holds */
    struct sync_u32 seen[HARTWOOD_MAX_CPUS];
    struct crew *crew;
};

static void on_tick(unsigned cpu, void *arg)
{
    struct ticks *const ticks = arg;
    for (unsigned i = 0; ticks->helpers[cpu] != NULL && i < STEPS_PER_TICK; i++)
        step_varied(ticks->helpers[cpu]);
    sync_fetch_add(&ticks->seen[cpu], 1);
}

static void work_until_interrupted(unsigned cpu, void *arg)
{
    struct ticks *const ticks = arg;
    const uint32_t seen = sync_load(&ticks->seen[cpu]);
    do
        crew_work(cpu, ticks->crew);
    while (sync_load(&ticks->seen[cpu]) == seen);
}

static void interrupts(void)
{
    struct crew crew;
    if (!begin(&crew, interrupts, step_varied))
        return;
    struct ticks ticks = {.crew = &crew};
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        ticks.helpers[cpu] = crew.workers[cpu] != NULL ? crew_add_helper(&crew, cpu) : NULL;

    hartwood_set_tick_job(on_tick, &ticks);
    hartwood_run_on_all(work_until_interrupted, &ticks);
    hartwood_set_tick_job(NULL, NULL);

    CHECK(ticks.helpers[0] != NULL && ticks.helpers[0]->calls != 0);
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        crew_dismiss_helper(&crew, ticks.helpers[cpu]);
    tally_end(&crew);
}

/* The victim keeps its blocks, and goes on with them when it is back. */
static void switch_off_and_on(struct crew *crew, struct worker *victim)
{
    sync_store(&victim->stop, 1);
    if (!CHECK(hartwood_set_cpu_online(victim->cpu, false) == NULL))
        return;
    for (unsigned i = 0; i < 256; i++)
        step_varied(crew->workers[0]);
    const struct mm_cpu_stats stats = cpu_stats(victim->cpu);
    CHECK(!hartwood_cpu_is_online(victim->cpu));
    CHECK(stats.pages.cached == 0 && stats.objects.cached == 0);

    sync_store(&victim->stop, 0);
    if (CHECK(hartwood_set_cpu_online(victim->cpu, true) == NULL))
        hartwood_start_on(victim->cpu, crew_work, crew);
}

static void offline(void)
{
    struct crew crew;
    if (!begin(&crew, offline, step_varied))
        return;
    struct worker *const first = crew.workers[0];
    for (const struct worker *other = first->next; other != first; other = other->next)
        hartwood_start_on(other->cpu, crew_work, &crew);

    struct worker *victim = first;
    do {
        victim = victim->next != first ? victim->next : first->next;
        switch_off_and_on(&crew, victim);
    } while (!crew_time_is_up(&crew, 0));

    for (const struct worker *other = first->next; other != first; other = other->next)
        hartwood_wait_for(other->cpu);
    tally_end(&crew);
}

static void step_object_pair(struct worker *worker)
{
    const uint64_t begun = worker_begin_call(worker);
    void *const object = mm_kmalloc(64, 0);
    worker_end_call(worker, begun);
    CHECK(object != NULL);
    mm_kfree(object);
    worker->calls++;
}

static void step_both_pairs(struct worker *worker)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    if (CHECK(page != NULL))
        mm_free_pages(page, 1);
    worker->calls += 2;
    step_object_pair(worker);
}

/* In a debug build, what is freed comes back only after a whole quarantine. */
static void warm_up(unsigned cpu, void *arg)
{
    const struct crew *const crew = arg;
    for (unsigned i = 0; i < (HARTWOOD_DEBUG ? QUARANTINE_ROUNDS : 2); i++)
        crew->workers[cpu]->step(crew->workers[cpu]);
}

static void work_without_locks(unsigned cpu, void *crew)
{
    const struct worker *const worker = ((struct crew *)crew)->workers[cpu];
    const uint64_t calls = worker->calls;
    crew_work(cpu, crew);
    tally_hits(cpu, worker->calls - calls, worker->locks);
    CHECK(worker->locks == 0);
}

/* Objects that had to come from another node are not cached. */
static bool every_node_has_room(void)
{
    size_t free_pages[MM_MAX_NODES] = {0}, total_pages[MM_MAX_NODES] = {0};
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++) {
        free_pages[stats.node] += stats.free_pages;
        total_pages[stats.node] += stats.total_pages;
    }
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (total_pages[node] != 0 && free_pages[node] < (size_t)24 * online_cpus())
            return false;
    }
    return true;
}

/* Each CPU takes what it has just freed, so every call is a hit. None of them may take a lock. */
static void hits(void)
{
    struct crew crew;
    if (!every_node_has_room()) {
        suite_skip("too little free memory to fill every CPU's caches");
        return;
    }
    if (!begin(&crew, hits, pages_are_cached() ? step_both_pairs : step_object_pair))
        return;
    hartwood_set_trimming(false); /* a trim takes locks */
    hartwood_run_on_all(warm_up, &crew);
    hartwood_run_on_all(work_without_locks, &crew);
    tally_end(&crew);
}

const struct test stress_tests[] = {
    {"stress.pages", pages},
    {"stress.objects", objects},
    {"stress.hand-over", hand_over},
    {"stress.exhaust", exhaust},
    {"stress.moves", moves},
    {"stress.files", files},
    {"stress.pauses", pauses},
    {"stress.interrupts", interrupts},
    {"stress.offline", offline},
    {"stress.hits", hits},
    {NULL, NULL},
};
