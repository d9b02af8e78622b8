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
    number(json, "damaged_lines", trace->damaged_lines);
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
    number(json, "pages_per_cell", run->frames[0].pages_per_cell);
    begin(json, "frames", '[');
    for (const struct frame *frame = run->frames; frame < run->frames + run->frame_count; frame++) {
        begin(json, NULL, '{');
        number(json, "events", frame->events);
        number(json, "used", frame->used_bytes);
        number(json, "requested", frame->requested_bytes);
        number(json, "blocks", frame->free_blocks);
        number(json, "largest", frame->largest_free_bytes);
        fraction(json, "fragmentation", frame->fragmentation);
        string(json, "map", frame->map);
        end(json, '}');
    }
    end(json, ']');
}

static void write_run(struct json *json, const struct trace *trace, const struct run *run,
                      bool for_page)
{
    begin(json, NULL, '{');
    string(json, "policy", run->zones);
    const struct figures figures = figures_of(trace, run);
    for (const struct figure *figure = figures.list; figure < figures.list + FIGURE_COUNT;
         figure++) {
        if (figure->value == NO_VALUE)
            literal(json, figure->key, "null");
        else if (figure->unit == UNIT_THOUSANDTHS)
            fraction(json, figure->key, figure->value);
        else
            number(json, figure->key, figure->value);
    }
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

void write_json(FILE *out, const struct report *report, bool for_page)
{
    struct json json = {.out = out};
    begin(&json, NULL, '{');
    number(&json, "version", JSON_VERSION);
    write_trace(&json, &report->trace);
    begin(&json, "machine", '{');
    number(&json, "memory_bytes", report->machine.memory_bytes);
    number(&json, "cpus", report->trace.cpus);
    literal(&json, "page_caches", report->machine.page_caches ? "true" : "false");
    end(&json, '}');
    begin(&json, "policies", '[');
    for (unsigned run = 0; run < report->run_count; run++)
        write_run(&json, &report->trace, &report->runs[run], for_page);
    end(&json, ']');
    end(&json, '}');
    fputc('\n', out);
}
