#include "host-sim/replay/report.h"

#include "sync/base.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#define LABEL_WIDTH 28
#define CELL_WIDTH  12
#define TEXT_WIDTH  88

/* Breaks the text into lines at its spaces, but keeps a number with its unit. */
static void write_paragraph(FILE *out, const char *text)
{
    while (strlen(text) > TEXT_WIDTH) {
        size_t length = TEXT_WIDTH;
        while (length != 0 && (text[length] != ' ' || isdigit((unsigned char)text[length - 1])))
            length--;
        if (length == 0)
            break;
        fprintf(out, "%.*s\n", (int)length, text);
        text += length + 1;
    }
    fprintf(out, "%s\n", text);
}

static struct cell format_count(uint64_t value)
{
    return format_figure(UNIT_COUNT, value);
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
    const struct findings findings = findings_of(report);
    fputc('\n', out);
    for (unsigned i = 0; i < findings.count; i++)
        write_paragraph(out, findings.sentences[i]);
    fputc('\n', out);
    for (enum trace_event_kind event = 0; event < TRACE_EVENT_KINDS; event++)
        write_count(out, trace_event_name(event), trace->events_by_kind[event]);
    write_count(out, "events with no memory", trace->null_events);
    write_count(out, "frees missed", trace->missed_frees);
    write_count(out, "pages live at the end", trace->live_pages);
    write_count(out, "objects live at the end", trace->live_objects);
    write_count(out, "damaged lines", trace->damaged_lines);
    write_count(out, "events lost, at least", trace->lost_events);
    write_count(out, "pages that Linux moved", trace->moved_pages);
    write_count(out, "of those, freed later", trace->moved_pages_freed);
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
struct row {
    FILE *out;
    bool as_html;
    int column_end, written; /* characters; a long label takes its room from the first cell */
};

static void begin_row(struct row *row, const char *prefix, const char *label)
{
    row->written =
        fprintf(row->out, "%s%s%s", row->as_html ? "\n<tr><th>" : "\n", prefix, label) - 1;
    row->column_end = LABEL_WIDTH - 2;
}

static void write_cell(struct row *row, const struct run *run, const char *text)
{
    row->column_end += 2 + (int)max_size(CELL_WIDTH, strlen(run->zones));
    if (row->as_html)
        fprintf(row->out, "<td>%s", text);
    else
        row->written += fprintf(row->out, "%*s", row->column_end - row->written, text);
}

static bool is_shown(const struct report *report, const struct run *run, enum subject subject)
{
    return run != &report->linux_run || subject == OF_USE ||
           (subject == OF_FREE_MEMORY && linux_is_comparable(report));
}

/* The prefix keeps these rows apart from the others, for a program that goes by labels. */
static void write_alone(struct row *row, const struct report *report)
{
    static const char *const keys[] = {"failures", "fragmentation_mean", "free_blocks_end",
                                       "largest_free_bytes_end", "huge_share_end"};
    const struct run *const end = report->alone + report->run_count;
    fputc('\n', row->out);
    begin_row(row, "alone: ", "no hints, pcp=off");
    for (const struct run *run = report->alone; run < end; run++)
        write_cell(row, run, run->zones);
    for (size_t i = 0; i < SYNC_COUNT_OF(keys); i++) {
        begin_row(row, "alone: ", figure_of(report, report->alone, keys[i]).label);
        for (const struct run *run = report->alone; run < end; run++) {
            const struct figure figure = figure_of(report, run, keys[i]);
            write_cell(row, run, format_figure(figure.unit, figure.value).text);
        }
    }
}

void write_figures(FILE *out, const struct report *report, bool as_html)
{
    char machine[64];
    const uint64_t memory = report->machine.memory_bytes;
    const bool in_mib = memory % (1 << 20) == 0;
    snprintf(machine, sizeof(machine), "mem=%" PRIu64 "%c pcp=%s", memory >> (in_mib ? 20 : 10),
             in_mib ? 'M' : 'K', report->machine.page_caches ? "on" : "off");

    struct row row = {.out = out, .as_html = as_html};
    begin_row(&row, "", machine);
    for (unsigned column = 0; column < column_count(report); column++)
        write_cell(&row, run_in(report, column), run_in(report, column)->zones);
    for (unsigned i = 0; i < FIGURE_COUNT; i++) {
        begin_row(&row, "", figures_of(report, report->runs).list[i].label);
        for (unsigned column = 0; column < column_count(report); column++) {
            const struct run *const run = run_in(report, column);
            const struct figure figure = figures_of(report, run).list[i];
            const uint64_t value = is_shown(report, run, figure.subject) ? figure.value : NO_VALUE;
            write_cell(&row, run, format_figure(figure.unit, value).text);
        }
    }
    if (report->alone != NULL)
        write_alone(&row, report);
    fputc('\n', out);
}

static void explain_linux(FILE *out, const struct report *report)
{
    fprintf(out, "\nLinux's column covers the %s that page events mention",
            format_figure(UNIT_BYTES, report->mentioned_pages * MM_PAGE_SIZE).text);
    if (linux_is_comparable(report))
        fprintf(out,
                ", and %s more\nthat count as free, so that every column has the same memory.\n",
                format_figure(UNIT_BYTES,
                              (report->runs->total_pages - report->mentioned_pages) * MM_PAGE_SIZE)
                    .text);
    else
        fputs(". That is more than the\nothers have, so its free memory is not compared with "
              "theirs. Raise mem= to compare it.\n",
              out);
}

void write_table(FILE *out, const struct report *report)
{
    write_trace(out, report);
    if (!report->machine.player.hints)
        fputs("The allocator was not told what is movable or reclaimable.\n", out);
    if (report->machine.player.compact)
        fputs("Memory was compacted at each marker and at the end.\n", out);
    write_figures(out, report, false);
    if (report->mentioned_pages != 0)
        explain_linux(out, report);
}
