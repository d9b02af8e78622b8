/*
 * A line is a task, a CPU, a time, an event and its fields, with other columns in between:
 *
 *   Web Content 71 [001] 961.670120: kmem:kmalloc: call_site=f+0x1 ptr=0xffff8e49821fa000 ...
 *   Web Content-71 (  70) [001] d..1. 961.670120: kmalloc: call_site=f+0x1 ptr=00000000d2be5665 ...
 *
 * Any column before the event may be missing.
 */
#include "host-sim/replay/parse.h"

#include "host-sim/replay/fields.h"
#include "sync/base.h"

#define TASK_NAME_MAX 15 /* a task chooses these bytes, so they can look like any column */
#define NO_CPU        UINT64_MAX

static const struct {
    const char *name;
    enum trace_event_kind event;
} events[] = {
    {"mm_page_alloc", TRACE_PAGE_ALLOC},
    {"mm_page_free", TRACE_PAGE_FREE},
    {"kmalloc", TRACE_KMALLOC},
    {"kfree", TRACE_KFREE},
    {"kmem_cache_alloc", TRACE_CACHE_ALLOC},
    {"kmem_cache_free", TRACE_CACHE_FREE},
    /* Older kernels. mm_page_free_batched is left out: its pages get an mm_page_free as well. */
    {"kmalloc_node", TRACE_KMALLOC},
    {"kmem_cache_alloc_node", TRACE_CACHE_ALLOC},
    {"mm_page_free_direct", TRACE_PAGE_FREE},
};

const char *trace_event_name(enum trace_event_kind event)
{
    return events[event].name;
}

bool trace_names_event(const char *bytes, size_t length)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(events); i++) {
        for (struct text rest = {bytes, bytes + length}; skip_past(&rest, events[i].name);) {
            const char *const start = rest.start - strlen(events[i].name);
            if ((start == bytes || !is_in_name(start[-1])) &&
                (length_of(rest) == 0 || !is_in_name(*rest.start)))
                return true;
        }
    }
    return false;
}

/* Columns */

static bool is_cpu(struct text word, uint64_t *cpu)
{
    return take(&word, "[") && take_number(&word, 10, cpu) && equals(word, "]");
}

/* ftrace's latency layout joins the CPU to its flags, as in "1d..1.". */
static bool is_latency_cpu(struct text word, uint64_t *cpu)
{
    return take_number(&word, 10, cpu) && length_of(word) >= 4 && length_of(word) <= 6 &&
           (take(&word, ".") || take(&word, "d") || take(&word, "D") || take(&word, "b")) &&
           !isdigit((unsigned char)*word.start) && word.end[-1] != ':';
}

/* Seconds, or the ticks of a counting clock. */
static bool is_time(struct text word)
{
    uint64_t part;
    return take_number(&word, 10, &part) && (!take(&word, ".") || take_number(&word, 10, &part)) &&
           equals(word, ":");
}

/* "kfree:", or perf's "kmem:kfree:", which modifiers may follow. */
static bool is_event(struct text word, enum trace_event_kind *event)
{
    const bool from_perf = take(&word, "kmem:");
    for (size_t i = 0; i < SYNC_COUNT_OF(events); i++) {
        struct text rest = word;
        if (take(&rest, events[i].name) && take(&rest, ":") &&
            (from_perf || length_of(rest) == 0)) {
            *event = events[i].event;
            return true;
        }
    }
    return false;
}

/* The start of a word that is_event would take. */
static bool is_cut_name(struct text word)
{
    const bool from_perf = take(&word, "kmem:");
    const size_t length = length_of(word);
    for (size_t i = 0; i < SYNC_COUNT_OF(events); i++)
        if (length <= strlen(events[i].name) && memcmp(word.start, events[i].name, length) == 0)
            return true;
    return from_perf && word.end[-1] != ':';
}

/* The name of any event, where no time stands before it to say that it is one. */
static bool is_untimed_name(struct text word)
{
    if (starts_with(word, "mm_page_") || equals(word, "tracing_mark_write:") ||
        equals(word, "print:"))
        return true;
    enum trace_event_kind event;
    struct text name = word; /* perf's "system:name:" */
    return is_event(word, &event) ||
           (islower((unsigned char)*word.start) && skip_past(&name, ":") && length_of(name) > 1);
}

/* The line's task is "kcompactd0", which ftrace's latency layout cuts to "kcompact". */
static bool is_compactor(struct text text)
{
    uint64_t node;
    if (take(&text, "kcompactd") && take_number(&text, 10, &node))
        return take(&text, "-") || take(&text, " ");
    return starts_with(text, "kcompact-");
}

/* Lines */

static enum trace_line_kind damaged(struct trace_line *line, const char *damage)
{
    line->damage = damage;
    return TRACE_LINE_DAMAGED;
}

static bool has_fields(struct text text)
{
    return contains(text, "call_site=") || contains(text, "ptr=") || contains(text, "pfn=");
}

/* `count` starts with the number of events, if the recorder knows it. */
static enum trace_line_kind lost(struct trace_line *line, struct text count)
{
    if (!take_number(&count, 10, &line->lost))
        line->lost = 0;
    return TRACE_LINE_LOST;
}

/* From the name of one of our events, or of anything else that can be traced. */
static enum trace_line_kind read_event(struct text rest, uint64_t cpu, struct trace_line *line)
{
    struct text name = take_word(&rest);
    if (is_event(name, &line->event)) {
        line->has_cpu = cpu != NO_CPU;
        if (line->has_cpu && cpu >= TRACE_CPU_LIMIT)
            return damaged(line, "the CPU's number is above 65535");
        line->cpu = line->has_cpu ? (unsigned)cpu : 0;
        const char *const damage = read_fields(rest, line);
        return damage == NULL ? TRACE_LINE_EVENT : damaged(line, damage);
    }
    if (equals(name, "print:") || equals(name, "ftrace:print:")) /* trace-cmd and perf */
        name = take_word(&rest);
    if (!equals(name, "tracing_mark_write:"))
        return TRACE_LINE_OTHER;
    skip_blanks(&rest);
    while (length_of(rest) != 0 && is_blank(rest.end[-1]))
        rest.end--;
    line->name = rest.start;
    line->name_length = length_of(rest);
    return TRACE_LINE_MARKER;
}

/* What follows the time: further columns, such as a period or a time difference, and an event. */
static enum trace_line_kind read_record(struct text record, uint64_t cpu, struct trace_line *line)
{
    struct text rest = record;
    skip_blanks(&rest);
    if (length_of(rest) == 0)
        return damaged(line, "the event's name is cut off");
    for (struct text word; length_of(word = take_word(&rest)) != 0;) {
        enum trace_event_kind event;
        skip_blanks(&rest);
        if (length_of(rest) == 0 && is_cut_name(word))
            return damaged(line, "the event's name is cut off");
        if (starts_with(word, "PERF_RECORD_")) {
            skip_past(&rest, "lost ");
            return starts_with(word, "PERF_RECORD_LOST") ? lost(line, rest) : TRACE_LINE_OTHER;
        }
        if (contains(word, "="))
            return has_fields(record) ? damaged(line, "there are fields but no event")
                                      : TRACE_LINE_OTHER;
        if (word.end[-1] == ':' ? isalpha((unsigned char)*word.start) || *word.start == '_'
                                : is_event(word, &event))
            return read_event((struct text){word.start, rest.end}, cpu, line);
    }
    return TRACE_LINE_OTHER;
}

/* ftrace counts the events that it kept and those that were written, in either of its layouts. */
static enum trace_line_kind read_header(struct text text, struct trace_line *line)
{
    if (starts_with(text, "##### CPU ") && contains(text, "buffer started"))
        return TRACE_LINE_LOST; /* printed only after an overrun */
    if (!skip_past(&text, "entries-in-buffer/entries-written:") &&
        !(starts_with(text, "# latency:") && skip_past(&text, ", #")))
        return TRACE_LINE_OTHER;
    skip_blanks(&text);
    uint64_t kept, written;
    if (!take_number(&text, 10, &kept) || !take(&text, "/") || !take_number(&text, 10, &written) ||
        written <= kept)
        return TRACE_LINE_OTHER;
    line->lost = written - kept;
    return TRACE_LINE_LOST;
}

/*
 * A line of perf's call chain: an address, a symbol and a (file), or a source file and line. A task
 * such as cc1 looks like a short address, but a number follows it.
 */
static bool is_call_frame(struct text text)
{
    uint64_t number;
    struct text rest = text;
    struct text first = take_word(&rest);
    const struct text second = take_word(&rest);
    if (is_number(first, 16, &number))
        return length_of(first) >= 6 || contains(text, " (") ||
               (length_of(second) != 0 && !isdigit((unsigned char)*second.start));
    return length_of(second) == 0 && skip_past(&first, ":") && is_number(first, 10, &number);
}

/* What recorders print between the records. */
static enum trace_line_kind read_remark(struct text text, struct trace_line *line)
{
    static const char *const starts[] = {
        "=>", "<-", "cpus=", "version =", "CPU ", "Warning:", "Check IO/CPU", "[ perf ", "TRACE:",
    };
    struct text count = text;
    if (skip_past(&count, "[LOST ") || skip_past(&count, "PERF_RECORD_LOST lost ") ||
        (contains(text, "EVENTS DROPPED]") && skip_past(&count, "[")))
        return lost(line, count);
    if (contains(text, "PERF_RECORD_LOST") || contains(text, " and lost "))
        return TRACE_LINE_LOST;
    for (size_t i = 0; i < SYNC_COUNT_OF(starts); i++)
        if (starts_with(text, starts[i]))
            return TRACE_LINE_OTHER;
    if (has_fields(text))
        return damaged(line, "there are fields but no event");
    if (is_call_frame(text))
        return TRACE_LINE_OTHER;
    line->damage = "this is not a line of a trace";
    return TRACE_LINE_UNKNOWN;
}

/*
 * Finds the first time or event's name that ends beyond `skipped` bytes, and the CPU before it.
 * Gives an empty word if there is none.
 */
static struct text find_record(struct text text, ptrdiff_t skipped, uint64_t *cpu)
{
    uint64_t number;
    struct text rest = text, word;
    *cpu = NO_CPU;
    while (length_of(word = take_word(&rest)) != 0) {
        if (is_cpu(word, &number) || (*cpu == NO_CPU && is_latency_cpu(word, &number)))
            *cpu = number;
        if (*text.start == '#' && *cpu == NO_CPU)
            continue; /* a header, rather than a task whose name starts so */
        if (word.end - text.start > skipped && word.end[-1] == ':' &&
            (is_time(word) || is_untimed_name(word)))
            break;
    }
    return word;
}

enum trace_line_kind trace_parse_line(const char *bytes, size_t length, struct trace_line *line)
{
    *line = (struct trace_line){0};
    if (length == 0)
        return TRACE_LINE_OTHER;
    struct text text = {bytes, bytes + length};
    take(&text, "\xef\xbb\xbf"); /* on any line, since files get concatenated */
    skip_blanks(&text);
    if (length_of(text) == 0)
        return TRACE_LINE_OTHER;
    line->is_by_compactor = is_compactor(text);

    uint64_t cpu;
    struct text word = find_record(text, TASK_NAME_MAX, &cpu);
    if (length_of(word) == 0) /* there may be no task's name */
        word = find_record(text, 0, &cpu);
    if (is_time(word))
        return read_record((struct text){word.end, text.end}, cpu, line);
    if (length_of(word) != 0)
        return read_event((struct text){word.start, text.end}, cpu, line);
    if (cpu != NO_CPU && contains(text, ": "))
        return TRACE_LINE_OTHER;
    return *text.start == '#' ? read_header(text, line) : read_remark(text, line);
}
