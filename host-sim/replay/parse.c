/*
 * A line is a task, a CPU, a time, an event and its fields, with other columns in between:
 *
 *   Web Content 71 [001] 961.670120: kmem:kmalloc: call_site=f+0x1 ptr=0xffff8e49821fa000 ...
 *   Web Content-71 (  70) [001] d..1. 961.670120: kmalloc: call_site=f+0x1 ptr=00000000d2be5665 ...
 *
 * Fields are found by name, because kernels differ in which they print and in what order.
 */
#include "host-sim/replay/parse.h"

#include "sync/base.h"

#include <ctype.h>
#include <string.h>

#define TASK_NAME_MAX 15 /* a task chooses these bytes, so they can look like any column */
#define ZERO_SIZE_PTR 16 /* what Linux's kmalloc(0) returns */

struct text {
    const char *start, *end;
};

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

/* Words */

static size_t length_of(struct text text)
{
    return (size_t)(text.end - text.start);
}

static inline bool starts_with(struct text text, const char *prefix)
{
    return length_of(text) >= strlen(prefix) && memcmp(text.start, prefix, strlen(prefix)) == 0;
}

static inline bool take(struct text *text, const char *prefix)
{
    if (!starts_with(*text, prefix))
        return false;
    text->start += strlen(prefix);
    return true;
}

static bool equals(struct text text, const char *string)
{
    return take(&text, string) && length_of(text) == 0;
}

static bool contains(struct text text, const char *string)
{
    return memmem(text.start, length_of(text), string, strlen(string)) != NULL;
}

static bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static void skip_blanks(struct text *text)
{
    while (text->start < text->end && is_blank(*text->start))
        text->start++;
}

/* Empty at the end of the text. */
static struct text take_word(struct text *text)
{
    skip_blanks(text);
    struct text word = {text->start, text->start};
    while (word.end < text->end && !is_blank(*word.end))
        word.end++;
    text->start = word.end;
    return word;
}

/* False if there is no digit, or on overflow. */
static bool take_number(struct text *text, unsigned base, uint64_t *value)
{
    const char *const first = text->start;
    for (*value = 0; text->start < text->end; text->start++) {
        const int c = (unsigned char)*text->start;
        if (!(base == 16 ? isxdigit(c) : isdigit(c)))
            break;
        const unsigned digit = (unsigned)(c <= '9' ? c - '0' : (c | 0x20) - 'a' + 10);
        if (__builtin_mul_overflow(*value, base, value) ||
            __builtin_add_overflow(*value, digit, value))
            return false;
    }
    return text->start != first;
}

/* The whole word is a number, in `base` unless it starts with 0x. */
static bool is_number(struct text word, unsigned base, uint64_t *value)
{
    if (take(&word, "0x"))
        base = 16;
    return take_number(&word, base, value) && length_of(word) == 0;
}

/* Columns */

static bool is_cpu(struct text word, uint64_t *cpu)
{
    return take(&word, "[") && take_number(&word, 10, cpu) && equals(word, "]");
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
    for (size_t i = 0; i < COUNT_OF(events); i++) {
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
    for (size_t i = 0; i < COUNT_OF(events); i++)
        if (length <= strlen(events[i].name) && memcmp(word.start, events[i].name, length) == 0)
            return true;
    return from_perf && word.end[-1] != ':';
}

/* Fields */

struct fields {
    struct text ptr, name, bytes_req, bytes_alloc, pfn, order; /* .start is NULL if absent */
    struct text other;
};

static struct text *field_of(struct fields *fields, struct text *word)
{
    return take(word, "ptr=")           ? &fields->ptr
           : take(word, "name=")        ? &fields->name
           : take(word, "bytes_req=")   ? &fields->bytes_req
           : take(word, "bytes_alloc=") ? &fields->bytes_alloc
           : take(word, "pfn=")         ? &fields->pfn
           : take(word, "order=")       ? &fields->order
                                        : &fields->other;
}

static const char *split_fields(struct text rest, struct fields *fields)
{
    bool in_name = false;
    for (struct text word; length_of(word = take_word(&rest)) != 0;) {
        if (in_name && !contains(word, "=")) {
            fields->name.end = word.end; /* a name with spaces */
            continue;
        }
        in_name = starts_with(word, "name=");
        const bool is_padded = equals(word, "ptr="); /* as before "(null)" */
        struct text *const field = field_of(fields, &word);
        if (field != &fields->other && field->start != NULL)
            return "two events run together";
        *field = is_padded ? take_word(&rest) : word;
    }
    return NULL;
}

static bool has_number(struct text field, unsigned base, uint64_t *value)
{
    return field.start != NULL && is_number(field, base, value);
}

/* `page=` is no use: ftrace hashes it and perf miscalculates it. */
static const char *read_pages(const struct fields *fields, struct trace_line *line)
{
    uint64_t order;
    if (!has_number(fields->pfn, 10, &line->address))
        return "pfn= is missing or is not a number";
    if (!has_number(fields->order, 10, &order))
        return "order= is missing or is not a number";
    if (line->address == UINT64_MAX || line->address == UINT32_MAX)
        line->address = 0; /* a failure, which most kernels print as pfn=0 */
    if (line->address == 0)
        return NULL;
    if (order > TRACE_MAX_ORDER)
        return "order= is above 18";
    if (line->address >> 52 != 0)
        return "pfn= is beyond any memory";
    line->size = (uint32_t)1 << order;
    return NULL;
}

static const char *read_object(const struct fields *fields, struct trace_line *line)
{
    if (fields->ptr.start == NULL)
        return "ptr= is missing";
    const bool is_null =
        equals(fields->ptr, "(nil)") || equals(fields->ptr, "(null)") || equals(fields->ptr, "0x0");
    if (!is_null && !is_number(fields->ptr, 16, &line->address))
        return contains(fields->ptr, "ptrval")
                   ? "the kernel hid ptr=; write 0 to ftrace's options/hash-ptr, or use perf"
                   : "ptr= is not an address";
    if (line->address == ZERO_SIZE_PTR)
        line->address = 0;
    else if (!is_null)
        line->address_digits = length_of(fields->ptr);
    if (line->event == TRACE_KFREE || line->event == TRACE_CACHE_FREE)
        return NULL;

    uint64_t bytes;
    if (!has_number(fields->bytes_req, 10, &bytes))
        return "bytes_req= is missing or is not a number";
    if (fields->bytes_alloc.start == NULL) /* it comes next, so bytes_req= may have been cut */
        return "bytes_alloc= is missing";
    if (bytes == 0)
        line->address = 0;
    if (line->address == 0)
        return NULL;
    if (bytes > TRACE_MAX_BYTES)
        return "bytes_req= is above 1 GiB";
    line->size = (uint32_t)bytes;
    if (fields->name.start != NULL) {
        line->name = fields->name.start;
        line->name_length = length_of(fields->name);
    }
    return NULL;
}

/* Lines */

static enum trace_line_kind damaged(struct trace_line *line, const char *damage)
{
    line->damage = damage;
    return TRACE_LINE_DAMAGED;
}

static enum trace_line_kind read_event(struct text rest, uint64_t cpu, struct trace_line *line)
{
    if (cpu >= TRACE_CPU_LIMIT)
        return damaged(line, "there is no CPU column such as [001]");
    line->cpu = (unsigned)cpu;

    struct fields fields = {0};
    const bool of_pages = line->event == TRACE_PAGE_ALLOC || line->event == TRACE_PAGE_FREE;
    const char *damage = split_fields(rest, &fields);
    if (damage == NULL)
        damage = of_pages ? read_pages(&fields, line) : read_object(&fields, line);
    return damage == NULL ? TRACE_LINE_EVENT : damaged(line, damage);
}

/* What follows the time: one of our events, or anything else that can be traced. */
static enum trace_line_kind read_record(struct text rest, uint64_t cpu, struct trace_line *line)
{
    uint64_t period;
    struct text word = take_word(&rest);
    if (is_number(word, 10, &period))
        word = take_word(&rest);
    if (is_event(word, &line->event))
        return read_event(rest, cpu, line);
    if (starts_with(word, "PERF_RECORD_LOST"))
        return TRACE_LINE_LOST;
    skip_blanks(&rest);
    if (length_of(rest) == 0 && is_cut_name(word))
        return damaged(line, "the event's name is cut off");
    return TRACE_LINE_OTHER;
}

/* What recorders print between the records. */
static enum trace_line_kind read_remark(struct text text, struct trace_line *line)
{
    static const char *const starts[] = {
        "=>", "<-", "cpus=", "version =", "CPU ", "Warning:", "Check IO/CPU", "[ perf ", "TRACE:",
    };
    if (contains(text, "[LOST ") || contains(text, "EVENTS DROPPED]") ||
        contains(text, "PERF_RECORD_LOST") || contains(text, " and lost "))
        return TRACE_LINE_LOST;
    for (size_t i = 0; i < COUNT_OF(starts); i++)
        if (starts_with(text, starts[i]))
            return TRACE_LINE_OTHER;
    if (contains(text, "call_site=") || contains(text, "ptr=") || contains(text, "pfn="))
        return damaged(line, "there are fields but no event");

    uint64_t address; /* a frame of perf's call chain: address, symbol, (file) */
    if (is_number(take_word(&text), 16, &address) && contains(text, " ("))
        return TRACE_LINE_OTHER;
    line->damage = "this is not a line of a trace";
    return TRACE_LINE_UNKNOWN;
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

    uint64_t cpu = TRACE_CPU_LIMIT, number;
    struct text rest = text;
    for (struct text word; length_of(word = take_word(&rest)) != 0;) {
        if (is_cpu(word, &number))
            cpu = number;
        if (word.end - text.start <= TASK_NAME_MAX || word.end[-1] != ':')
            continue;
        if (*text.start == '#' && cpu == TRACE_CPU_LIMIT)
            break; /* a header, rather than a task whose name starts so */
        if (is_time(word))
            return read_record(rest, cpu, line);
        /* `perf script -F` can leave the time out. */
        if (is_event(word, &line->event))
            return read_event(rest, cpu, line);
    }
    const bool is_untimed_record = cpu != TRACE_CPU_LIMIT && contains(text, ": ");
    return *text.start == '#' || is_untimed_record ? TRACE_LINE_OTHER : read_remark(text, line);
}
