/*
 * Makes a trace's calls on the running machine. One thread takes each step as the CPU that recorded
 * it. That keeps the recorded order exactly, and every per-CPU cache sees the calls that it would
 * see with a thread of its own.
 */
#ifndef HOST_SIM_REPLAY_PLAYER_H
#define HOST_SIM_REPLAY_PLAYER_H

#include "host-sim/replay/console.h"
#include "host-sim/replay/frame.h"
#include "kernel/lib/latency.h"

#include <hartwood/mm.h>

struct player {
    const struct trace *trace;
    unsigned flags[TRACE_MOBILITIES]; /* for an allocation of each kind */
    void **slots;                     /* the first byte of each allocation; NULL where it failed */
    uint16_t *whole_pages;            /* of each allocation that may move and is whole; else 0 */
    bool has_pieces;                  /* one of those was freed in part */
    struct mm_cache *caches[TRACE_MAX_CACHES];

    /* What the trace says of each page of the span, even if the allocator was not told. */
    struct span span;
    uint8_t *mobilities; /* TRACE_UNMOVABLE for a page that no page event holds */

    uint64_t failures, requested_bytes;
    uint64_t wrong_moves; /* offers of a run that is not what its owner word says, or misaligned */
    struct latency latencies[CALL_KINDS];
};

struct player_options {
    bool hints;   /* tell the allocator what is movable or reclaimable */
    bool compact; /* be its mover, and have it move pages rather than fail */
};

/* Times one call of the allocator. */
#define TIMED(latency, call)                                                                       \
    do {                                                                                           \
        const uint64_t start = replay_nanoseconds();                                               \
        call;                                                                                      \
        latency_add(latency, replay_nanoseconds() - start);                                        \
    } while (0)

void player_start(struct player *player, const struct trace *trace, struct player_options options);

/* From now on compaction can move the player's pages, as it can at once with `compact`. */
void player_become_mover(struct player *player);

/* Ignores a step that is no call. */
void player_take(struct player *player, const struct step *step);

/* Goes back to being CPU 0, and frees the player's own memory but none of the machine's. */
void player_stop(struct player *player);

#endif
