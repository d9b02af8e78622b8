#include "host-sim/replay/report.h"

#include "sync/base.h"

#include <inttypes.h>
#include <string.h>

#define LABEL_WIDTH 28
#define CELL_WIDTH  12
#define MAX_COLUMNS (MAX_RUNS + 1)

struct cell {
    char text[32];
};

static struct cell format_count(uint64_t value)
{
    char digits[24];
    const int length = snprintf(digits, sizeof(digits), "%" PRIu64, value);
    struct cell cell = {0};
    for (int from = 0, to = 0; from < length; from++) {
        if (from != 0 && (length - from) % 3 == 0)
            cell.text[to++] = ',';
        cell.text[to++] = digits[from];
    }
    return cell;
}

static struct cell format(enum unit unit, uint64_t value)
{
    struct cell cell = {"-"};
    if (value == NO_VALUE)
        return cell;
    if (unit == UNIT_COUNT)
        return format_count(value);
    if (unit == UNIT_NANOSECONDS)
        snprintf(cell.text, sizeof(cell.text), "%" PRIu64 " ns", value);
    else if (unit == UNIT_THOUSANDTHS)
        snprintf(cell.text, sizeof(cell.text), "%.1f%%", (double)value / 10);
    else if (value < 1 << 20)
        snprintf(cell.text, sizeof(cell.text), "%.1f KiB", (double)value / (1 << 10));
    else
        snprintf(cell.text, sizeof(cell.text), "%.2f MiB", (double)value / (1 << 20));
    return cell;
}

static void write_count(FILE *out, const char *label, uint64_t value)
{
    fprintf(out, "  %-*s%12s\n", LABEL_WIDTH - 2, label, format_count(value).text);
}

static void write_trace(FILE *out, const struct report *report)
{
    const struct trace *const trace = &report->trace;
    fprintf(out, "%s: %s event%s on %u CPU%s\n", trace->name, format_count(trace->events).text,
            trace->events == 1 ? "" : "s", trace->cpus, trace->cpus == 1 ? "" : "s");
    for (enum trace_event_kind event = 0; event < TRACE_EVENT_KINDS; event++)
        write_count(out, trace_event_name(event), trace->events_by_kind[event]);
    write_count(out, "events with no memory", trace->null_events);
    write_count(out, "frees missed", trace->missed_frees);
    write_count(out, "pages live at the end", trace->live_pages);
    write_count(out, "objects live at the end", trace->live_objects);
    write_count(out, "damaged lines", trace->damaged_lines);
    write_count(out, "events lost, at least", trace->lost_events);
}

/* The policies, and then Linux if the trace has any page. */
static unsigned column_count(const struct report *report)
{
    return report->run_count + (report->mentioned_pages != 0);
}

static const struct run *run_in(const struct report *report, unsigned column)
{
    return column < report->run_count ? &report->runs[column] : &report->linux_run;
}

/* Labels, figures and the names of runs are all our own words, so none needs escaping. */
static void write_row(FILE *out, const struct report *report, const char *label,
                      const char *const *cells, bool as_html)
{
    if (as_html)
        fprintf(out, "<tr><th>%s", label);
    else
        fprintf(out, "%-*s", LABEL_WIDTH, label);
    for (unsigned run = 0; run < column_count(report); run++) {
        const int width = (int)max_size(CELL_WIDTH, strlen(run_in(report, run)->zones));
        if (as_html)
            fprintf(out, "<td>%s", cells[run]);
        else
            fprintf(out, "%*s", width + (run == 0 ? 0 : 2), cells[run]);
    }
    fputc('\n', out);
}

void write_figures(FILE *out, const struct report *report, bool as_html)
{
    char machine[64];
    const uint64_t memory = report->machine.memory_bytes;
    const bool in_mib = memory % (1 << 20) == 0;
    snprintf(machine, sizeof(machine), "mem=%" PRIu64 "%c pcp=%s", memory >> (in_mib ? 20 : 10),
             in_mib ? 'M' : 'K', report->machine.page_caches ? "on" : "off");

    struct figures figures[MAX_COLUMNS] = {0};
    const char *texts[MAX_COLUMNS] = {0};
    for (unsigned run = 0; run < column_count(report); run++) {
        figures[run] = figures_of(report, run_in(report, run));
        texts[run] = run_in(report, run)->zones;
    }
    write_row(out, report, machine, texts, as_html);
    for (unsigned row = 0; row < FIGURE_COUNT; row++) {
        struct cell cells[MAX_COLUMNS];
        for (unsigned run = 0; run < column_count(report); run++) {
            const struct figure *const figure = &figures[run].list[row];
            const bool is_known = run < report->run_count || figure->is_of_placement;
            cells[run] = format(figure->unit, is_known ? figure->value : NO_VALUE);
            texts[run] = cells[run].text;
        }
        write_row(out, report, figures[0].list[row].label, texts, as_html);
    }
}

void write_table(FILE *out, const struct report *report)
{
    write_trace(out, report);
    if (!report->machine.player.hints)
        fputs("The allocator was not told what is movable or reclaimable.\n", out);
    if (report->machine.player.compact)
        fputs("Memory was compacted at each marker and at the end.\n", out);
    fputc('\n', out);
    write_figures(out, report, false);
    if (report->mentioned_pages != 0)
        fprintf(out,
                "\nLinux's column covers the %s that page events mention. The trace cannot know\n"
                "whether other frames are free, so they count as neither free nor in use.\n",
                format(UNIT_BYTES, report->mentioned_pages * MM_PAGE_SIZE).text);
}
