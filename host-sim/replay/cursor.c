#include "host-sim/replay/cursor.h"

#include "host-sim/replay/console.h"

struct cursor cursor_at_start(const struct trace *trace, const char *stage)
{
    struct cursor cursor = {.trace = trace, .stage = stage};
    spool_rewind(trace->steps);
    spool_read(trace->steps, &cursor.next);
    return cursor;
}

bool cursor_next(struct cursor *cursor, uint64_t events, struct step *step)
{
    *step = cursor->next;
    if (step->kind == STEP_END_OF_TRACE || (step->begins_event && cursor->events == events))
        return false;
    if (step->begins_event && cursor->events++ % 1024 == 0)
        replay_progress(cursor->stage, cursor->events, cursor->events, cursor->trace->events);
    return spool_read(cursor->trace->steps, &cursor->next);
}
