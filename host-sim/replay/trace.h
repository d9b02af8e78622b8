/* A trace, read to its end: the steps that replay it, and what is the same under every policy. */
#ifndef HOST_SIM_REPLAY_TRACE_H
#define HOST_SIM_REPLAY_TRACE_H

#include "host-sim/replay/parse.h"
#include "host-sim/replay/spool.h"

#include <hartwood/cpu.h>

#define TRACE_MAX_CACHES 512 /* Linux has about 200; the objects of any further go to kmalloc */

#define TRACE_MAX_MARKERS 50 /* some programs write thousands, and each costs a map */

struct trace_marker {
    char text[64];   /* printable */
    uint64_t events; /* before it */
};

struct trace_cache {
    char name[64]; /* printable */
    uint32_t object_size;
    uint64_t allocations, live, peak_live;
};

struct trace {
    const char *name; /* printable */
    FILE *steps;
    uint32_t slots; /* that the steps use */

    uint64_t events, events_by_kind[TRACE_EVENT_KINDS];
    uint64_t page_allocations[TRACE_MOBILITIES];
    uint64_t damaged_lines;
    uint64_t lost_events;        /* by the recorder: at least so many */
    uint64_t events_without_cpu; /* which are taken to be CPU 0's */
    unsigned descriptor_bytes;   /* if pfn= counted bytes, what it was divided by; else 0 */
    uint64_t unmatched_frees;    /* events that free nothing that the trace allocated */
    uint64_t missed_frees;       /* allocations of an address that was still live */
    uint64_t moved_pages;        /* by Linux's compaction, and so kept live */
    uint64_t moved_pages_freed;  /* those of them for which a later free was found */
    uint64_t null_events;        /* frees of NULL, and allocations that were empty or failed */
    uint64_t live_pages, live_objects; /* at the end */
    uint64_t peak_demand;              /* bytes, with each size rounded up as allocators do */

    unsigned cpus;
    unsigned recorded_cpus[HARTWOOD_MAX_CPUS]; /* the first number that each stands for */
    unsigned cache_count;
    struct trace_cache caches[TRACE_MAX_CACHES];
    unsigned marker_count;
    struct trace_marker markers[TRACE_MAX_MARKERS];
    uint64_t markers_left_out;
};

#endif
