/*
 * A machine that has run for hours: all its memory is file cache, so each new page replaces an old
 * one. `low` wakes a reclaimer, a request that outruns it calls `shrink`, and the timer interrupt
 * takes its buffers from the reserve.
 */
#include "tests/stress/files.h"

#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/stress/folios.h"
#include "tests/suite/suite.h"

#define PAGES_IN_PLAY  2048 /* the rest is put aside, so that any machine is full at once */
#define BUFFERS        4    /* the pages that a CPU's interrupt handler holds */
#define LOW_MARGIN     32   /* pages between the reserve and the low mark */
#define RECLAIM_DELAY  128  /* steps of its CPU until the woken reclaimer runs, on average */
#define STEPS_PER_TICK 256  /* on average, where there is no timer interrupt */
#define PHASE_LENGTH   16   /* calls of `low` and `shrink` */
#define MOST_ROUNDS    4000 /* for the first event of each kind, once the time is up */

static struct files {
    /* Constant while the workers run. */
    struct hoard *aside;
    struct worker *handlers[HARTWOOD_MAX_CPUS]; /* what each CPU's interrupt handler holds */
    const struct worker *reclaimer;             /* whose CPU also plays the reclaiming thread */
    size_t low_pages, longest_folio;
    bool has_interrupts;
    struct mm_stats at_begin;

    struct sync_u32 woken[MM_MAX_NODES];
    struct sync_u32 wakes, reclaimed, shrinks;
    struct sync_u32 buffers, buffers_missed;
} files;

/* Like a network driver, it takes new buffers before it passes the old ones on. */
static void on_tick(unsigned cpu, void *unused)
{
    (void)unused;
    struct worker *const handler = files.handlers[cpu];
    if (handler == NULL)
        return;
    const size_t count = min_size(BUFFERS, handler->slot_count);
    struct block fresh[BUFFERS];
    for (size_t i = 0; i < count; i++) {
        fresh[i] = worker_alloc_pages(handler, 1, MM_RESERVE);
        sync_fetch_add(fresh[i].kind != BLOCK_NONE ? &files.buffers : &files.buffers_missed, 1);
    }
    for (size_t i = 0; i < count; i++) {
        worker_free(handler, handler->slots[i]);
        handler->slots[i] = fresh[i];
    }
}

/* A thread has no timer interrupt, so one is played when it hurts most: memory has run out. */
static size_t shrink(const struct mm_shortage *shortage, void *unused)
{
    CHECK(shortage->pages != 0);
    sync_fetch_add(&files.shrinks, 1);
    if (!files.has_interrupts)
        on_tick(sync_this_cpu()->id, unused);
    return folios_evict(shortage);
}

/* It may run in an interrupt handler, so it takes no lock of the cache. */
static void low(unsigned node, void *unused)
{
    (void)unused;
    sync_fetch_add(&files.wakes, 1);
    if (CHECK(node < MM_MAX_NODES))
        sync_store(&files.woken[node], 1);
}

/* It frees enough to lift the node well above the mark, so that `low` is called again. */
static void reclaim(void)
{
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (sync_compare_swap(&files.woken[node], 1, 0) != 1)
            continue;
        const struct mm_shortage goal = {2 * files.low_pages, node, UINT64_MAX};
        sync_fetch_add(&files.reclaimed, (uint32_t)folios_evict(&goal));
    }
}

void step_files(struct worker *worker)
{
    if (worker == files.reclaimer && worker_one_in(worker, RECLAIM_DELAY))
        reclaim();
    if (!files.has_interrupts && worker_one_in(worker, STEPS_PER_TICK)) {
        on_tick(worker->cpu, NULL);
        mm_trim();
    }
    /* Runs leave gaps, so only the phases of single pages use memory up to the reserve. */
    const uint32_t phase = (sync_load(&files.wakes) + sync_load(&files.shrinks)) / PHASE_LENGTH;
    folios_use(worker, phase % 2 == 0 ? 1 : files.longest_folio);
}

static unsigned count_nodes(void)
{
    bool has_memory[MM_MAX_NODES] = {false};
    unsigned nodes = 0;
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++) {
        nodes += stats.total_pages != 0 && !has_memory[stats.node];
        has_memory[stats.node] |= stats.total_pages != 0;
    }
    return nodes;
}

/* Each zone keeps its share of what is free, so that every node and policy takes part. */
static void put_aside_all_but(size_t pages)
{
    mm_drain();
    const size_t free_pages = mm_nr_free_pages();
    struct mm_zone_stats stats;
    for (unsigned zone = 0; pages < free_pages && mm_get_zone_stats(zone, &stats); zone++)
        hoard_take(&files.aside, stats.free_pages - stats.free_pages * pages / free_pages,
                   MM_ZONE(zone));
}

const char *begin_files(struct crew *crew)
{
    /* The reserve covers every handler at once, each with its old and its new buffers. */
    const size_t reserve = (size_t)2 * BUFFERS * online_cpus();
    files = (struct files){.reclaimer = crew_next_with(crew->workers[0], step_files),
                           .low_pages = reserve + LOW_MARGIN};
    const size_t least = 4 * files.low_pages * count_nodes();
    const size_t pages = min_size(max_size(PAGES_IN_PLAY, least), mm_nr_free_pages());
    const struct mm_hooks hooks = {
        .shrink = shrink, .low = low, .low_pages = files.low_pages, .reserve_pages = reserve};
    /* With more slots than pages, the files never fit. */
    if (pages < least || !folios_begin(2 * pages, MM_INSIST, hooks))
        return "too little free memory for a file cache above the reserve";
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        files.handlers[cpu] = crew->workers[cpu] != NULL ? crew_add_helper(crew, cpu) : NULL;
    files.longest_folio = pages / 4;
    put_aside_all_but(pages);
    files.at_begin = machine_stats();
    files.has_interrupts = hartwood_set_tick_job(on_tick, NULL);
    return NULL;
}

static uint64_t reserve_uses(void)
{
    return machine_stats().reserve_uses - files.at_begin.reserve_uses;
}

void end_files(struct crew *crew)
{
    hartwood_set_tick_job(NULL, NULL);
    CHECK((uint32_t)(machine_stats().shrinks - files.at_begin.shrinks) ==
          sync_load(&files.shrinks));
    sync_printf("# %s: %u wakes of the reclaimer, which freed %u pages; %u shrinks\n",
                suite_test_name(), sync_load(&files.wakes), sync_load(&files.reclaimed),
                sync_load(&files.shrinks));
    sync_printf("# %s: interrupts got %u buffers, %lu from the reserve, and missed %u\n",
                suite_test_name(), sync_load(&files.buffers), reserve_uses(),
                sync_load(&files.buffers_missed));
    folios_print_moves();
    folios_end();
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        crew_dismiss_helper(crew, files.handlers[cpu]);
    hoard_free(files.aside);
}

static bool saw_every_event(void)
{
    return sync_load(&files.reclaimed) != 0 && sync_load(&files.shrinks) != 0 &&
           reserve_uses() != 0;
}

/* Alone on the machine, neither a reader nor a handler may ever go without its page. */
void live_off_files(struct crew *crew)
{
    unsigned rounds = 0;
    do
        hartwood_run_on_all(crew_work, crew);
    while (!saw_every_event() && !suite_has_failed() && ++rounds < MOST_ROUNDS);
    CHECK(saw_every_event());
    CHECK(sync_load(&files.buffers_missed) == 0);
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        CHECK(crew->workers[cpu] == NULL || crew->workers[cpu]->failures == 0);
}
