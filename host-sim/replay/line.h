/* What one line of a trace says. */
#ifndef HOST_SIM_REPLAY_LINE_H
#define HOST_SIM_REPLAY_LINE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TRACE_CPU_LIMIT 65536               /* CPU numbers are below this */
#define TRACE_MAX_ORDER 18                  /* 1 GiB */
#define TRACE_MAX_BYTES ((uint32_t)1 << 30) /* of one object */

enum trace_event_kind {
    TRACE_PAGE_ALLOC,
    TRACE_PAGE_FREE,
    TRACE_KMALLOC,
    TRACE_KFREE,
    TRACE_CACHE_ALLOC,
    TRACE_CACHE_FREE,
    TRACE_EVENT_KINDS,
};

/* In the order of today's migratetype=. */
enum trace_mobility {
    TRACE_UNMOVABLE,
    TRACE_MOVABLE,
    TRACE_RECLAIMABLE,
    TRACE_MOBILITIES,
};

enum trace_line_kind {
    TRACE_LINE_EVENT,
    TRACE_LINE_MARKER,  /* text that was written to ftrace's trace_marker */
    TRACE_LINE_OTHER,   /* blank, a header, a call chain or some other event */
    TRACE_LINE_LOST,    /* the recorder says that it dropped events */
    TRACE_LINE_UNKNOWN, /* nothing that a recorder prints */
    TRACE_LINE_DAMAGED, /* one of our events, but unusable */
};

struct trace_line {
    const char *damage; /* UNKNOWN and DAMAGED: what is wrong, as a constant string */

    uint64_t lost; /* LOST: how many events; 0 if the recorder does not say */

    /* A MARKER's text, or an EVENT's cache: any bytes, inside the parsed text and not terminated.
     */
    const char *name;
    size_t name_length; /* 0 if there is none */

    /* EVENT only */
    enum trace_event_kind event;
    enum trace_mobility mobility;
    bool is_by_compactor; /* the task is one of Linux's kcompactd threads */
    bool has_cpu;
    unsigned cpu;          /* 0 if the line does not say */
    uint64_t address;      /* a frame number or a pointer; 0 if there is no memory behind it */
    size_t address_digits; /* of a pointer, as printed; 0 for a short form such as (nil) */
    bool may_be_offset;    /* the frame number may really count bytes of page descriptors */
    uint32_t size;         /* pages, or the bytes asked for; 0 in the free of an object */
};

static inline bool trace_is_of_pages(enum trace_event_kind event)
{
    return event == TRACE_PAGE_ALLOC || event == TRACE_PAGE_FREE;
}

#endif
