/* One line of `perf script`, of ftrace's trace file or of `trace-cmd report`. */
#ifndef HOST_SIM_REPLAY_PARSE_H
#define HOST_SIM_REPLAY_PARSE_H

#include "host-sim/replay/line.h"

/* Pure: reads `length` bytes, which need no terminator, and writes only *line. Linear time. */
enum trace_line_kind trace_parse_line(const char *bytes, size_t length, struct trace_line *line);

/* Whether the name of one of our events stands anywhere in the bytes, as a whole word. */
bool trace_names_event(const char *bytes, size_t length);

/* The kernel's name for the event. */
const char *trace_event_name(enum trace_event_kind event);

#endif
