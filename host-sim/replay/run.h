/* One replay of a trace, on a machine of its own. */
#ifndef HOST_SIM_REPLAY_RUN_H
#define HOST_SIM_REPLAY_RUN_H

#include "host-sim/replay/cursor.h"
#include "host-sim/replay/player.h"

#include <hartwood/stats.h>

struct machine_choice {
    uint64_t memory_bytes;
    bool page_caches;
    bool with_maps;
    struct player_options player;
};

struct run {
    char zones[256]; /* the value of zones=, and the run's name */

    uint64_t total_pages; /* that can be allocated */
    uint64_t failures;
    uint64_t moved_pages, wrong_moves;    /* the second as in struct player */
    uint64_t peak_bytes;                  /* in pages that are not free */
    uint64_t waste_bytes;                 /* the part of the peak that nobody had asked for */
    uint64_t free_pages, huge_free_pages; /* at the end; the second, in whole 2 MiB blocks */
    uint64_t lost_pages;                  /* that were not free after everything was freed */
    bool is_consistent;                   /* mm_check, before and after that */
    struct mm_cpu_stats cpus[HARTWOOD_MAX_CPUS];
    struct latency latencies[CALL_KINDS];
    struct latency clock; /* of timing nothing */

    unsigned frame_count;
    struct frame frames[MAX_FRAMES];
};

/* Fills in a run that has only its `zones`. Fails the command if the machine cannot start. */
void run_trace(struct run *run, const struct trace *trace, const struct machine_choice *machine);

#endif
