/* One line of `perf script`, of ftrace's trace file or of `trace-cmd report`. */
#ifndef HOST_SIM_REPLAY_PARSE_H
#define HOST_SIM_REPLAY_PARSE_H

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

enum trace_line_kind {
    TRACE_LINE_EVENT,
    TRACE_LINE_OTHER,   /* blank, a header, a call chain or some other event */
    TRACE_LINE_LOST,    /* the recorder says that it dropped events */
    TRACE_LINE_UNKNOWN, /* nothing that a recorder prints */
    TRACE_LINE_DAMAGED, /* one of our events, but unusable */
};

struct trace_line {
    const char *damage; /* UNKNOWN and DAMAGED: what is wrong, as a constant string */

    /* EVENT only */
    enum trace_event_kind event;
    unsigned cpu;
    uint64_t address;      /* a frame number or a pointer; 0 if there is no memory behind it */
    size_t address_digits; /* of a pointer, as printed; 0 for a short form such as (nil) */
    uint32_t size;         /* pages, or the bytes asked for; 0 in the free of an object */
    const char *name;      /* the cache: any bytes, inside the parsed text and not terminated */
    size_t name_length;    /* 0 if the kernel does not print it */
};

/* Pure: reads `length` bytes, which need no terminator, and writes only *line. Linear time. */
enum trace_line_kind trace_parse_line(const char *bytes, size_t length, struct trace_line *line);

/* The kernel's name for the event. */
const char *trace_event_name(enum trace_event_kind event);

#endif
