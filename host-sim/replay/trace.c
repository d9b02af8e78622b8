#include "host-sim/replay/trace.h"

#include "host-sim/replay/console.h"
#include "host-sim/replay/match.h"

#include <inttypes.h>

#define DAMAGE_REPORTS 20

struct reader {
    struct trace *trace;
    struct input *input;
    size_t pointer_digits; /* in the last pointer that had any */
    uint64_t loss_notices;
};

static void report_damage(const struct reader *reader, const char *damage)
{
    if (++reader->trace->damaged_lines <= DAMAGE_REPORTS)
        replay_warn("%s: line %" PRIu64 " is damaged: %s", reader->trace->name,
                    reader->input->line_number, damage);
}

/* Damage that the line's own bytes do not show. */
static const char *damage_of_event(struct reader *reader, enum line_end end,
                                   const struct trace_line *line)
{
    if (end == LINE_TOO_LONG)
        return "it is longer than 64 KiB";
    if (line->address_digits == 0)
        return NULL;
    const bool may_end_in_pointer = line->size == 0;
    if (end == LINE_UNTERMINATED && may_end_in_pointer &&
        line->address_digits < reader->pointer_digits)
        return "the file ends in the middle of ptr=";
    reader->pointer_digits = line->address_digits;
    return NULL;
}

/* True if the line is an event to replay. */
static bool read_line(struct reader *reader, const struct input_line *text, struct trace_line *line)
{
    const char *damage = NULL;
    switch (trace_parse_line(text->bytes, text->length, line)) {
    case TRACE_LINE_EVENT:
        damage = damage_of_event(reader, text->end, line);
        if (damage == NULL)
            return true;
        break;
    case TRACE_LINE_DAMAGED:
        damage = line->damage;
        break;
    case TRACE_LINE_UNKNOWN: /* before the first event, any text passes as a header */
        damage = reader->trace->events != 0 ? line->damage : NULL;
        break;
    case TRACE_LINE_LOST:
        reader->loss_notices++;
        break;
    case TRACE_LINE_OTHER:
        break;
    }
    if (damage != NULL)
        report_damage(reader, damage);
    return false;
}

void trace_read(struct trace *trace, struct input *input)
{
    *trace = (struct trace){.name = input->name, .steps = spool_create()};
    struct matcher matcher = {.trace = trace};
    struct reader reader = {.trace = trace, .input = input};
    for (struct input_line text; input_next_line(input, &text);) {
        struct trace_line line;
        if (read_line(&reader, &text, &line))
            match_event(&matcher, &line);
        if (input->line_number % 1024 == 1)
            replay_progress("reading", trace->events, input->bytes_read,
                            (uint64_t)input->status.st_size);
    }
    match_finish(&matcher);

    if (trace->damaged_lines > DAMAGE_REPORTS)
        replay_warn("%s: %" PRIu64 " more lines are damaged", trace->name,
                    trace->damaged_lines - DAMAGE_REPORTS);
    if (trace->events == 0)
        replay_fail("%s has no kmem events. Record them as root with:\n" HOW_TO_RECORD,
                    trace->name);
    if (reader.loss_notices != 0)
        replay_warn("%s says that events were lost; a larger buffer (perf record -m, ftrace's "
                    "buffer_size_kb) keeps them",
                    trace->name);
}
