/* A place in a trace's steps, which stops between events. Only one may be in use at a time. */
#ifndef HOST_SIM_REPLAY_CURSOR_H
#define HOST_SIM_REPLAY_CURSOR_H

#include "host-sim/replay/trace.h"

struct cursor {
    const struct trace *trace;
    const char *stage; /* for the line of progress */
    uint64_t events;   /* that have begun */
    struct step next;
};

struct cursor cursor_at_start(const struct trace *trace, const char *stage);

/*
 * False once the first `events` events are over. When those are all, spool_read goes on with the
 * steps that free what is still live.
 */
bool cursor_next(struct cursor *cursor, uint64_t events, struct step *step);

#endif
