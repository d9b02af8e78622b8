#include "host-sim/replay/reader.h"

#include "host-sim/replay/console.h"
#include "host-sim/replay/offsets.h"

#include <inttypes.h>

#define DAMAGE_REPORTS 20
#define MOST_LOST      ((uint64_t)1 << 53) /* a sum stops here, where JSON's readers lose count */

struct reader {
    struct trace *trace;
    struct input *input;
    struct offsets offsets;
    bool has_events, has_cpus; /* the second, as the first event had it */
    size_t pointer_digits;     /* in the last pointer that had any */
    bool lost_some;

    /* The first line that looks like an event and is none, in case no other is. */
    uint64_t unread_number;
    char unread_text[256];
    const char *unread_cause;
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
    if (reader->has_cpus && !line->has_cpu)
        return "there is no CPU column such as [001], which the first event has";
    if (line->address_digits == 0)
        return NULL;
    const bool may_end_in_pointer = line->size == 0;
    if (end == LINE_UNTERMINATED && may_end_in_pointer &&
        line->address_digits < reader->pointer_digits)
        return "the file ends in the middle of ptr=";
    reader->pointer_digits = line->address_digits;
    return NULL;
}

/* Returns NULL, or why the event is left out. */
static const char *take_event(struct reader *reader, enum line_end end,
                              const struct trace_line *line)
{
    const char *damage = damage_of_event(reader, end, line);
    if (damage == NULL)
        damage = offsets_pass(&reader->offsets, TRACE_LINE_EVENT, line);
    if (damage != NULL)
        return damage;
    if (!reader->has_events)
        reader->has_cpus = line->has_cpu;
    reader->has_events = true;
    reader->trace->events_without_cpu += !line->has_cpu;
    return NULL;
}

static void note_unread(struct reader *reader, const struct input_line *text, const char *damage)
{
    const bool is_header = text->length != 0 && text->bytes[0] == '#';
    if (damage == NULL && (is_header || !trace_names_event(text->bytes, text->length)))
        return;
    reader->unread_number = reader->input->line_number;
    reader->unread_cause = damage != NULL ? damage : "no event's name is followed by a colon";
    replay_printable(reader->unread_text, sizeof(reader->unread_text), text->bytes, text->length);
}

static void read_line(struct reader *reader, const struct input_line *text)
{
    struct trace *const trace = reader->trace;
    const char *damage = NULL;
    struct trace_line line;
    switch (trace_parse_line(text->bytes, text->length, &line)) {
    case TRACE_LINE_EVENT:
        damage = take_event(reader, text->end, &line);
        break;
    case TRACE_LINE_MARKER:
        offsets_pass(&reader->offsets, TRACE_LINE_MARKER, &line);
        return;
    case TRACE_LINE_DAMAGED:
        damage = line.damage;
        break;
    case TRACE_LINE_UNKNOWN: /* before the first event, any text passes as a header */
        damage = reader->has_events ? line.damage : NULL;
        break;
    case TRACE_LINE_LOST:
        reader->lost_some = true;
        trace->lost_events =
            line.lost < MOST_LOST - trace->lost_events ? trace->lost_events + line.lost : MOST_LOST;
        break;
    case TRACE_LINE_OTHER:
        break;
    }
    if (damage != NULL)
        report_damage(reader, damage);
    if (!reader->has_events && reader->unread_number == 0)
        note_unread(reader, text, damage);
}

static _Noreturn void refuse(const struct reader *reader)
{
    if (reader->unread_number == 0)
        replay_fail("%s has no kmem events. Record them as root with:\n" HOW_TO_RECORD,
                    reader->trace->name);
    replay_fail("%s names kmem events in a form that cannot be read. The first is line %" PRIu64
                ", where %s:\n  %s\n"
                "The text of perf script, ftrace or trace-cmd report was expected, such as:\n"
                "  cc1-71 [001] 9.000086: mm_page_alloc: pfn=0x134ce6 order=0 migratetype=1\n"
                "  cc1-71 [001] 9.000120: kmalloc: ptr=0xffff8e49821fa000 bytes_req=100 "
                "bytes_alloc=128",
                reader->trace->name, reader->unread_number, reader->unread_cause,
                reader->unread_text);
}

static void warn_of_doubts(const struct trace *trace)
{
    if (trace->lost_events != 0)
        replay_warn("%s says that events were lost, at least %" PRIu64 "; a larger buffer (perf "
                    "record -m, ftrace's buffer_size_kb) keeps them",
                    trace->name, trace->lost_events);
    if (trace->events_without_cpu != 0)
        replay_warn("%s has events with no CPU column such as [001]; they all run on one CPU",
                    trace->name);
    if (trace->descriptor_bytes != 0)
        replay_warn("%s gives pfn= as a byte offset into the page descriptors, as old trace-cmd "
                    "and perf do; each was divided by %u",
                    trace->name, trace->descriptor_bytes);
    if (trace->markers_left_out != 0)
        replay_warn("%s has over %u markers; the later ones are left out", trace->name,
                    TRACE_MAX_MARKERS);
}

void trace_read(struct trace *trace, struct input *input)
{
    *trace = (struct trace){.name = input->name, .steps = spool_create()};
    struct matcher matcher = {.trace = trace};
    struct reader reader = {.trace = trace, .input = input, .offsets = {.matcher = &matcher}};
    uint64_t lines = 0;
    for (struct input_line text; input_next_line(input, &text); lines++) {
        read_line(&reader, &text);
        if (lines % 1024 == 0)
            replay_progress("reading", trace->events, input_position(input),
                            (uint64_t)input->status.st_size);
    }
    offsets_finish(&reader.offsets);
    match_finish(&matcher);
    if (reader.lost_some && trace->lost_events == 0)
        trace->lost_events = 1;

    if (trace->damaged_lines > DAMAGE_REPORTS)
        replay_warn("%s: %" PRIu64 " more lines are damaged", trace->name,
                    trace->damaged_lines - DAMAGE_REPORTS);
    if (trace->events == 0)
        refuse(&reader);
    warn_of_doubts(trace);
}
