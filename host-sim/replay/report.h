/* The results, side by side: as a table, as JSON and as a page. */
#ifndef HOST_SIM_REPLAY_REPORT_H
#define HOST_SIM_REPLAY_REPORT_H

#include "host-sim/replay/input.h"
#include "host-sim/replay/run.h"

struct report {
    struct trace trace;
    struct machine_choice machine;
    unsigned run_count;
    struct run *runs;         /* one for each policy, unless zones= chose */
    struct run *alone;        /* NULL, or the same again with no hints and no page caches */
    struct run linux_run;     /* where Linux itself put the pages */
    uint64_t mentioned_pages; /* by the trace; if none, there is no linux_run */
};

/* If so, Linux's run was measured in as much memory as the others had. */
static inline bool linux_is_comparable(const struct report *report)
{
    return report->mentioned_pages != 0 && report->mentioned_pages <= report->runs->total_pages;
}

/* Figures: each is a row of the table and a member of the JSON. */

enum unit {
    UNIT_COUNT,
    UNIT_BYTES,
    UNIT_THOUSANDTHS,
    UNIT_NANOSECONDS
};

/* What a figure is of. Linux's own run has no figures of the allocator. */
enum subject {
    OF_ALLOCATOR,
    OF_USE,
    OF_FREE_MEMORY, /* so it depends on how much memory there is */
};

struct figure {
    const char *label, *key;
    enum unit unit;
    enum subject subject;
    uint64_t value; /* NO_VALUE if there was nothing to measure */
};

#define NO_VALUE     UINT64_MAX
#define FIGURE_COUNT 24

struct figures {
    struct figure list[FIGURE_COUNT];
};

struct figures figures_of(const struct report *report, const struct run *run);
struct figure figure_of(const struct report *report, const struct run *run, const char *key);

struct cell {
    char text[32];
};

struct cell format_figure(enum unit unit, uint64_t value);

#define SENTENCE_SIZE 512

struct findings {
    unsigned count;
    char sentences[3][SENTENCE_SIZE]; /* of our own words alone */
};

struct findings findings_of(const struct report *report);

/* Findings, the trace's counts, then the figures, which can also be had as rows of HTML. */
void write_table(FILE *out, const struct report *report);
void write_figures(FILE *out, const struct report *report, bool as_html);

/* For the page, adds each run's frames. The text is safe inside an HTML script element. */
void write_json(FILE *out, const struct report *report, bool for_page);

/* Both fail the command on an error. The check is for before the run, which may be long. */
void check_page_path(const char *path, const struct input *input);
void write_page(const char *path, const struct report *report);

#endif
