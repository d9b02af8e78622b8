/* Reads a trace's text to its end, and judges how far it can be trusted. */
#ifndef HOST_SIM_REPLAY_READER_H
#define HOST_SIM_REPLAY_READER_H

#include "host-sim/replay/input.h"
#include "host-sim/replay/trace.h"

/* Reports damaged lines and skips them. Fails the command if there is no event. */
void trace_read(struct trace *trace, struct input *input);

#endif
