/*
 * Before Linux 4.1, an event held a pointer to the page's descriptor, and its format subtracted the
 * first descriptor's to get pfn=. trace-cmd and perf do that sum in bytes, so they print the frame
 * number times the size of a descriptor. One line cannot show this, since newer ones print a true
 * pfn= with a page= that is wrong in the matching way. But true numbers have no common divisor. So
 * lines are held back here, on their way to the matcher, until the divisor is known.
 */
#ifndef HOST_SIM_REPLAY_OFFSETS_H
#define HOST_SIM_REPLAY_OFFSETS_H

#include "host-sim/replay/match.h"

struct held_line;

/* Start with only `matcher` set. */
struct offsets {
    struct matcher *matcher;
    bool is_decided;  /* and then trace.descriptor_bytes is set */
    uint64_t divisor; /* the greatest that the held lines have in common; 0 before the first */
    struct held_line *held;
    size_t held_count;
};

/* Passes on an event or a marker, now or later. Returns NULL, or why the line is damaged. */
const char *offsets_pass(struct offsets *offsets, enum trace_line_kind kind,
                         const struct trace_line *line);

/* Passes on what is still held. */
void offsets_finish(struct offsets *offsets);

#endif
