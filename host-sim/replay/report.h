/* The results, side by side: as a table, as JSON and as a page. */
#ifndef HOST_SIM_REPLAY_REPORT_H
#define HOST_SIM_REPLAY_REPORT_H

#include "host-sim/replay/input.h"
#include "host-sim/replay/run.h"

#define MAX_RUNS 3

struct report {
    struct trace trace;
    struct machine_choice machine;
    unsigned run_count;
    struct run runs[MAX_RUNS];
    struct run linux_run;     /* where Linux itself put the pages */
    uint64_t mentioned_pages; /* by the trace; if none, there is no linux_run */
};

/* Figures: each is a row of the table and a member of the JSON. */

enum unit {
    UNIT_COUNT,
    UNIT_BYTES,
    UNIT_THOUSANDTHS,
    UNIT_NANOSECONDS
};

struct figure {
    const char *label, *key;
    enum unit unit;
    bool is_of_placement; /* so Linux's own run has it too */
    uint64_t value;       /* NO_VALUE if there was nothing to measure */
};

#define NO_VALUE     UINT64_MAX
#define FIGURE_COUNT 24

struct figures {
    struct figure list[FIGURE_COUNT];
};

struct figures figures_of(const struct report *report, const struct run *run);

/* The trace's counts, then the figures. Those can be had alone, as the rows of an HTML table. */
void write_table(FILE *out, const struct report *report);
void write_figures(FILE *out, const struct report *report, bool as_html);

/* For the page, adds each run's frames. The text is safe inside an HTML script element. */
void write_json(FILE *out, const struct report *report, bool for_page);

/* Both fail the command on an error. The check is for before the run, which may be long. */
void check_page_path(const char *path, const struct input *input);
void write_page(const char *path, const struct report *report);

#endif
