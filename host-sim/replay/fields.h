/* What follows an event's name. */
#ifndef HOST_SIM_REPLAY_FIELDS_H
#define HOST_SIM_REPLAY_FIELDS_H

#include "host-sim/replay/line.h"
#include "host-sim/replay/words.h"

/* Fills in a line whose `event` is set. Returns NULL, or what is wrong as a constant string. */
const char *read_fields(struct text rest, struct trace_line *line);

#endif
