/*
 * One thread takes each step as the CPU that recorded it. That keeps the recorded order exactly,
 * and every per-CPU cache sees the calls that it would see with a thread of its own.
 */
#include "host-sim/replay/run.h"

#include "host-sim/lib/sim_private.h"
#include "host-sim/replay/console.h"
#include "mm/frames/cpu.h"

#include <hartwood/sim.h>

#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>

#define PREFAULT_LIMIT ((uint64_t)256 << 20)
#define CLOCK_TRIALS   1000

struct player {
    struct run *run;
    const struct trace *trace;
    void **slots; /* the first byte of each allocation; NULL where it failed */
    struct mm_cache *caches[TRACE_MAX_CACHES];
    size_t total_pages;
    uint64_t events, requested_bytes;
    uint64_t page_allocations[HARTWOOD_MAX_CPUS]; /* as note_peak last saw them */
};

/* Times one call of the allocator. */
#define TIMED(latency, call)                                                                       \
    do {                                                                                           \
        const uint64_t start = replay_nanoseconds();                                               \
        call;                                                                                      \
        latency_add(latency, replay_nanoseconds() - start);                                        \
    } while (0)

static void *alloc_pages(const struct step *step, struct latency *latency)
{
    struct mm_page *first;
    TIMED(latency, first = mm_alloc_pages(step->size, 0));
    return first == NULL ? NULL : mm_page_address(first);
}

static void *alloc_object(struct player *player, const struct step *step, struct latency *latency)
{
    void *object = NULL;
    if (step->cache == NO_CACHE) {
        TIMED(latency, object = mm_kmalloc(step->size, 0));
        return object;
    }
    struct mm_cache **const cache = &player->caches[step->cache];
    if (*cache == NULL)
        *cache = mm_cache_create(player->trace->caches[step->cache].name, step->size, 0, NULL);
    if (*cache != NULL)
        TIMED(latency, object = mm_cache_alloc(*cache, 0));
    return object;
}

static void release(const struct player *player, const struct step *step, struct latency *latency)
{
    char *const memory = player->slots[step->slot];
    if (step->kind == STEP_FREE_PAGES) {
        struct mm_page *const first = mm_address_to_page(memory + step->offset * MM_PAGE_SIZE);
        TIMED(latency, mm_free_pages(first, step->size));
    } else if (step->cache == NO_CACHE) {
        TIMED(latency, mm_kfree(memory));
    } else {
        TIMED(latency, mm_cache_free(player->caches[step->cache], memory));
    }
}

/*
 * Only a step that takes pages can raise the peak. The public counters cost a pause, and its system
 * call would be most of the run time, so this CPU's are read in place.
 */
static void note_peak(struct player *player, unsigned cpu)
{
    const struct mm_counters *const pages = &mm_this_cpu()->pages;
    if (pages->hits + pages->misses == player->page_allocations[cpu])
        return;
    player->page_allocations[cpu] = pages->hits + pages->misses;

    const uint64_t used = (player->total_pages - mm_nr_free_pages()) * MM_PAGE_SIZE;
    if (used > player->run->peak_bytes) {
        player->run->peak_bytes = used;
        player->run->waste_bytes = used - player->requested_bytes;
    }
}

static void take_step(struct player *player, const struct step *step)
{
    struct latency *const latency = &player->run->latencies[step->kind];
    const bool of_pages = step->kind == STEP_ALLOC_PAGES || step->kind == STEP_FREE_PAGES;
    const uint64_t bytes = step->size * (of_pages ? MM_PAGE_SIZE : 1);
    void **const slot = &player->slots[step->slot];

    sim_act_as(step->cpu);
    if (step->kind == STEP_ALLOC_PAGES || step->kind == STEP_ALLOC_OBJECT) {
        *slot = of_pages ? alloc_pages(step, latency) : alloc_object(player, step, latency);
        player->run->failures += *slot == NULL;
        player->requested_bytes += *slot == NULL ? 0 : bytes;
    } else if (*slot != NULL) {
        release(player, step, latency);
        player->requested_bytes -= bytes;
    }
}

static void add_frame(const struct player *player, bool with_map)
{
    struct frame *const frame = &player->run->frames[player->run->frame_count++];
    *frame = (struct frame){.events = player->events, .requested_bytes = player->requested_bytes};
    frame_take(frame, with_map);
}

static void play(struct player *player, bool with_maps)
{
    struct run *const run = player->run;
    const uint64_t events = player->trace->events;
    const uint64_t intervals = min_size(events, MAX_FRAMES - 1);
    spool_rewind(player->trace->steps);
    for (struct step step;
         spool_read(player->trace->steps, &step) && step.kind != STEP_END_OF_TRACE;) {
        if (step.begins_event) {
            if (player->events * intervals >= run->frame_count * events)
                add_frame(player, with_maps);
            if (player->events % 1024 == 0)
                replay_progress(run->zones, player->events, player->events, events);
            player->events++;
        }
        if (step.kind != STEP_NOTHING) {
            take_step(player, &step);
            note_peak(player, step.cpu);
        }
    }
    add_frame(player, with_maps);
    for (unsigned cpu = 0; cpu < player->trace->cpus; cpu++)
        mm_get_cpu_stats(cpu, &run->cpus[cpu]);
}

/* Frees what the trace left live, and checks that every page is back. */
static void clean_up(struct player *player)
{
    struct run *const run = player->run;
    run->is_consistent = mm_check();
    struct latency unreported = {0};
    for (struct step step; spool_read(player->trace->steps, &step);)
        if (player->slots[step.slot] != NULL)
            release(player, &step, &unreported);
    for (unsigned cache = 0; cache < player->trace->cache_count; cache++)
        mm_cache_destroy(player->caches[cache]);
    mm_drain();
    run->is_consistent &= mm_check();
    run->lost_pages = player->total_pages - mm_nr_free_pages();
}

/* Otherwise the host's page faults count as the latency of making a slab. */
static void prefault(void)
{
    struct mm_zone_stats zone;
    for (unsigned index = 0; mm_get_zone_stats(index, &zone); index++)
        if (zone.total_pages != 0)
            madvise(mm_page_address(mm_pfn_to_page(zone.first_pfn)),
                    (zone.end_pfn - zone.first_pfn) * MM_PAGE_SIZE, MADV_POPULATE_WRITE);
}

void run_trace(struct run *run, const struct trace *trace, const struct machine_choice *machine)
{
    char args[sizeof(run->zones) + 32];
    snprintf(args, sizeof(args), "zones=%s pcp=%s", run->zones,
             machine->page_caches ? "on" : "off");
    if (sim_start(&(struct sim_config){machine->memory_bytes, trace->cpus, args}) != 0)
        replay_fail("cannot start a machine of %" PRIu64 " KiB with %u CPUs; choose another mem=",
                    machine->memory_bytes >> 10, trace->cpus);
    if (machine->memory_bytes <= PREFAULT_LIMIT)
        prefault();
    for (unsigned trial = 0; trial < CLOCK_TRIALS; trial++)
        TIMED(&run->clock, (void)0);

    struct mm_stats stats;
    mm_get_stats(&stats);
    struct player player = {
        .run = run,
        .trace = trace,
        .slots = replay_resize(NULL, trace->slots, sizeof(void *)),
        .total_pages = stats.total_pages,
    };
    play(&player, machine->with_maps);
    sim_act_as(0);
    clean_up(&player);
    free(player.slots);
    sim_stop();
}
