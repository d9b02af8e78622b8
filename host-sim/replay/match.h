/* Pairs each free with its allocation, and turns events into steps. */
#ifndef HOST_SIM_REPLAY_MATCH_H
#define HOST_SIM_REPLAY_MATCH_H

#include "host-sim/replay/live.h"
#include "host-sim/replay/trace.h"

struct allocation {
    uint32_t size; /* the pages still live, or the object's bytes */
    union {
        uint32_t cache;
        uint32_t next_unused; /* a slot, plus one */
    };
};

/* Start with only `trace` set. */
struct matcher {
    struct trace *trace;
    struct live_table pages; /* one entry a page, since blocks are freed in any pieces */
    struct live_table objects;
    /* Blocks that Linux has moved to an unknown frame: a queue for each order, by moved_key. */
    struct live_table moved;
    uint64_t moved_in[TRACE_MAX_ORDER + 1], moved_out[TRACE_MAX_ORDER + 1];
    struct live_table cache_indexes; /* by a hash of the name and size */
    struct allocation *slots;
    size_t slot_capacity;
    uint32_t first_unused; /* a slot, plus one */
    uint64_t demand;

    uint8_t cpu, mobility; /* of the current event */
    bool event_has_step;

    unsigned recorded_cpus;
    uint8_t cpu_of[TRACE_CPU_LIMIT]; /* by recorded number; plus one, so that 0 is unseen */
    bool caches_overflowed;
};

/* Takes the next event or marker. */
void match_line(struct matcher *matcher, enum trace_line_kind kind, const struct trace_line *line);

/* Adds the steps that free what is still live, and frees the matcher's memory. */
void match_finish(struct matcher *matcher);

#endif
