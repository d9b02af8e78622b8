/* docs/replay.md describes this format. Members may be added; anything else needs a new version. */
#include "host-sim/replay/report.h"

#include <inttypes.h>

#define JSON_VERSION 1

struct json {
    FILE *out;
    int depth;
    bool has_member; /* the innermost open object or array */
};

/* Starts a member, or an array's element if `key` is NULL. */
static void next(struct json *json, const char *key)
{
    if (json->depth != 0)
        fprintf(json->out, "%s\n%*s", json->has_member ? "," : "", 2 * json->depth, "");
    if (key != NULL)
        fprintf(json->out, "\"%s\": ", key);
    json->has_member = true;
}

static void begin(struct json *json, const char *key, char bracket)
{
    next(json, key);
    fputc(bracket, json->out);
    json->depth++;
    json->has_member = false;
}

static void end(struct json *json, char bracket)
{
    json->depth--;
    fprintf(json->out, "\n%*s%c", 2 * json->depth, "", bracket);
    json->has_member = true;
}

static void literal(struct json *json, const char *key, const char *text)
{
    next(json, key);
    fputs(text, json->out);
}

static void number(struct json *json, const char *key, uint64_t value)
{
    next(json, key);
    fprintf(json->out, "%" PRIu64, value);
}

static void boolean(struct json *json, const char *key, bool value)
{
    literal(json, key, value ? "true" : "false");
}

static void fraction(struct json *json, const char *key, uint64_t thousandths)
{
    next(json, key);
    fprintf(json->out, "%" PRIu64 ".%03" PRIu64, thousandths / 1000, thousandths % 1000);
}

/* `text` is printable UTF-8. Without a `<`, nothing in it can end the page's script element. */
static void string(struct json *json, const char *key, const char *text)
{
    literal(json, key, "\"");
    for (; *text != '\0'; text++) {
        if (*text == '"' || *text == '\\' || *text == '<' || *text == '>' || *text == '&')
            fprintf(json->out, "\\u%04x", (unsigned)*text);
        else
            fputc(*text, json->out);
    }
    fputc('"', json->out);
}

static void write_trace(struct json *json, const struct trace *trace)
{
    begin(json, "trace", '{');
    string(json, "name", trace->name);
    number(json, "events", trace->events);
    begin(json, "events_by_kind", '{');
    for (enum trace_event_kind event = 0; event < TRACE_EVENT_KINDS; event++)
        number(json, trace_event_name(event), trace->events_by_kind[event]);
    end(json, '}');
    number(json, "null_events", trace->null_events);
    number(json, "missed_frees", trace->missed_frees);
    number(json, "live_pages_end", trace->live_pages);
    number(json, "live_objects_end", trace->live_objects);
    number(json, "linux_moved_pages", trace->moved_pages);
    number(json, "linux_moved_pages_freed", trace->moved_pages_freed);
    number(json, "damaged_lines", trace->damaged_lines);
    number(json, "lost_events", trace->lost_events);
    number(json, "events_without_cpu", trace->events_without_cpu);
    number(json, "descriptor_bytes", trace->descriptor_bytes);
    begin(json, "page_allocations", '{');
    number(json, "unmovable", trace->page_allocations[TRACE_UNMOVABLE]);
    number(json, "movable", trace->page_allocations[TRACE_MOVABLE]);
    number(json, "reclaimable", trace->page_allocations[TRACE_RECLAIMABLE]);
    end(json, '}');
    begin(json, "markers", '[');
    for (unsigned i = 0; i < trace->marker_count; i++) {
        begin(json, NULL, '{');
        string(json, "text", trace->markers[i].text);
        number(json, "events", trace->markers[i].events);
        end(json, '}');
    }
    end(json, ']');
    number(json, "markers_left_out", trace->markers_left_out);
    begin(json, "caches", '[');
    for (unsigned i = 0; i < trace->cache_count; i++) {
        begin(json, NULL, '{');
        string(json, "name", trace->caches[i].name);
        number(json, "object_bytes", trace->caches[i].object_size);
        number(json, "allocations", trace->caches[i].allocations);
        number(json, "peak_objects", trace->caches[i].peak_live);
        end(json, '}');
    }
    end(json, ']');
    end(json, '}');
}

static void write_frames(struct json *json, const struct run *run)
{
    number(json, "pages_per_cell", run->frames[0].map.pages_per_cell);
    begin(json, "frames", '[');
    for (const struct frame *frame = run->frames; frame < run->frames + run->frame_count; frame++) {
        begin(json, NULL, '{');
        number(json, "events", frame->events);
        number(json, "used", frame->used_bytes);
        number(json, "requested", frame->requested_bytes);
        number(json, "blocks", frame->free_blocks);
        number(json, "largest", frame->largest_free_bytes);
        fraction(json, "fragmentation", frame->fragmentation);
        string(json, "map", frame->map.cells);
        end(json, '}');
    }
    end(json, ']');
}

static void write_members(struct json *json, const struct report *report, const struct run *run)
{
    const struct figures figures = figures_of(report, run);
    for (const struct figure *figure = figures.list; figure < figures.list + FIGURE_COUNT;
         figure++) {
        if (run == &report->linux_run && figure->subject == OF_ALLOCATOR)
            continue;
        if (figure->value == NO_VALUE)
            literal(json, figure->key, "null");
        else if (figure->unit == UNIT_THOUSANDTHS)
            fraction(json, figure->key, figure->value);
        else
            number(json, figure->key, figure->value);
    }
}

static void write_run(struct json *json, const struct report *report, const struct run *run,
                      bool for_page)
{
    const struct trace *const trace = &report->trace;
    begin(json, NULL, '{');
    string(json, "policy", run->zones);
    write_members(json, report, run);
    begin(json, "cpus", '[');
    for (unsigned cpu = 0; cpu < trace->cpus; cpu++) {
        begin(json, NULL, '{');
        number(json, "cpu", trace->recorded_cpus[cpu]);
        number(json, "page_allocations", run->cpus[cpu].pages.allocations);
        number(json, "object_allocations", run->cpus[cpu].objects.allocations);
        end(json, '}');
    }
    end(json, ']');
    if (for_page)
        write_frames(json, run);
    end(json, '}');
}

static void write_linux(struct json *json, const struct report *report, bool for_page)
{
    if (report->mentioned_pages == 0) {
        literal(json, "linux", "null");
        return;
    }
    begin(json, "linux", '{');
    number(json, "mentioned_bytes", report->mentioned_pages * MM_PAGE_SIZE);
    boolean(json, "comparable", linux_is_comparable(report));
    write_members(json, report, &report->linux_run);
    if (for_page)
        write_frames(json, &report->linux_run);
    end(json, '}');
}

void write_json(FILE *out, const struct report *report, bool for_page)
{
    struct json json = {.out = out};
    begin(&json, NULL, '{');
    number(&json, "version", JSON_VERSION);
    write_trace(&json, &report->trace);
    begin(&json, "machine", '{');
    number(&json, "memory_bytes", report->machine.memory_bytes);
    number(&json, "cpus", report->trace.cpus);
    boolean(&json, "page_caches", report->machine.page_caches);
    end(&json, '}');
    boolean(&json, "hints", report->machine.player.hints);
    boolean(&json, "compact", report->machine.player.compact);
    begin(&json, "policies", '[');
    for (unsigned run = 0; run < report->run_count; run++)
        write_run(&json, report, &report->runs[run], for_page);
    end(&json, ']');
    write_linux(&json, report, for_page);
    begin(&json, "alone", '[');
    for (unsigned run = 0; report->alone != NULL && run < report->run_count; run++)
        write_run(&json, report, &report->alone[run], for_page);
    end(&json, ']');
    const struct findings findings = findings_of(report);
    begin(&json, "findings", '[');
    for (unsigned i = 0; i < findings.count; i++)
        string(&json, NULL, findings.sentences[i]);
    end(&json, ']');
    end(&json, '}');
    fputc('\n', out);
}
