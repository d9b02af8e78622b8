#include "host-sim/replay/run.h"

#include "host-sim/replay/warm.h"

#include <hartwood/sim.h>

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define CLOCK_TRIALS 1000

struct stage {
    struct run *run;
    const struct trace *trace;
    const struct machine_choice *machine;
    struct player player;
};

static void start(struct stage *stage)
{
    const struct machine_choice *const machine = stage->machine;
    const unsigned cpus = stage->trace->cpus;
    char args[sizeof(stage->run->zones) + 32];
    snprintf(args, sizeof(args), "zones=%s pcp=%s", stage->run->zones,
             machine->page_caches ? "on" : "off");
    if (sim_start(&(struct sim_config){machine->memory_bytes, cpus, args}) != 0)
        replay_fail("cannot start a machine of %" PRIu64 " KiB with %u CPUs; choose another mem=",
                    machine->memory_bytes >> 10, cpus);
    struct mm_stats stats;
    mm_get_stats(&stats);
    stage->run->total_pages = stats.total_pages;
    player_start(&stage->player, stage->trace, machine->player);
}

static void stop(struct stage *stage)
{
    player_stop(&stage->player);
    sim_stop();
}

/* The estimate costs no pause, and is exact because this thread is every CPU. */
static void note_peak(struct stage *stage)
{
    const uint64_t used = (stage->run->total_pages - mm_estimate_free_pages()) * MM_PAGE_SIZE;
    if (used > stage->run->peak_bytes) {
        stage->run->peak_bytes = used;
        stage->run->waste_bytes = used - stage->player.requested_bytes;
    }
}

static void play(struct stage *stage, bool is_rehearsal)
{
    struct run *const run = stage->run;
    struct cursor cursor = cursor_at_start(stage->trace, run->zones);
    for (struct frame *frame = run->frames; frame < run->frames + run->frame_count; frame++) {
        for (struct step step; cursor_next(&cursor, frame->events, &step);) {
            player_take(&stage->player, &step);
            if (!is_rehearsal && (step.kind == STEP_ALLOC_PAGES || step.kind == STEP_ALLOC_OBJECT))
                note_peak(stage);
        }
        if (frame->is_marked && stage->machine->player.compact)
            mm_compact(stage->run->total_pages / HUGE_PAGES);
        if (is_rehearsal)
            continue;
        frame->requested_bytes = stage->player.requested_bytes;
        frame_measure(frame);
        if (stage->machine->with_maps)
            frame_draw(frame, stage->player.mobilities);
    }
}

/* Page calls write to no page, and the times of a checking build mean nothing anyway. */
static bool needs_warming(const struct trace *trace)
{
    return !HARTWOOD_DEBUG &&
           trace->events_by_kind[TRACE_KMALLOC] + trace->events_by_kind[TRACE_CACHE_ALLOC] != 0;
}

static void start_warm(struct stage *stage)
{
    start(stage);
    if (!needs_warming(stage->trace) || stage->player.span.pages == 0)
        return;
    play(stage, true);
    uint8_t *const backed = warm_find(stage->player.span);
    stop(stage);
    start(stage);
    warm_up(stage->player.span, backed);
    free(backed);
}

static void note_end(const struct stage *stage)
{
    struct run *const run = stage->run;
    run->failures = stage->player.failures;
    run->wrong_moves = stage->player.wrong_moves;
    memcpy(run->latencies, stage->player.latencies, sizeof(run->latencies));
    struct mm_stats stats;
    mm_get_stats(&stats);
    run->free_pages = stats.free_pages;
    run->moved_pages = stats.moved_pages;
    run->huge_free_pages = machine_huge_free_pages();
    for (unsigned cpu = 0; cpu < stage->trace->cpus; cpu++)
        mm_get_cpu_stats(cpu, &run->cpus[cpu]);
}

/* Frees what the trace left live, and checks that every page is back. */
static void clean_up(struct stage *stage)
{
    struct run *const run = stage->run;
    run->is_consistent = mm_check();
    for (struct step step; spool_read(stage->trace->steps, &step);)
        player_take(&stage->player, &step);
    for (unsigned cache = 0; cache < stage->trace->cache_count; cache++)
        mm_cache_destroy(stage->player.caches[cache]);
    mm_drain();
    run->is_consistent &= mm_check();
    run->lost_pages = stage->run->total_pages - mm_nr_free_pages();
}

void run_trace(struct run *run, const struct trace *trace, const struct machine_choice *machine)
{
    struct stage stage = {.run = run, .trace = trace, .machine = machine};
    run->frame_count = frames_plan(run->frames, trace);
    start_warm(&stage);
    for (unsigned trial = 0; trial < CLOCK_TRIALS; trial++)
        TIMED(&run->clock, (void)0);
    play(&stage, false);
    note_end(&stage);
    clean_up(&stage);
    stop(&stage);
}
