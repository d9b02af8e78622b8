/* What the replay found, in a few sentences that are worked out from the figures. */
#include "host-sim/replay/report.h"

#include <stdarg.h>
#include <string.h>

#define EVENTS_PER_MISS 10000 /* a trace that misses more says too little of Linux */
#define CLOSE_SHARES    30    /* thousandths; shares that lie closer are said to hardly differ */

/* The runs with the least and the most of one figure. Of equals, the first is named. */
struct spread {
    const char *least_run, *most_run;
    uint64_t least, most; /* `most` is NO_VALUE if any run has none */
};

static struct spread spread_of(const struct report *report, const struct run *runs, const char *key)
{
    struct spread spread = {runs->zones, runs->zones, NO_VALUE, 0};
    for (const struct run *run = runs; run < runs + report->run_count; run++) {
        const uint64_t value = figure_of(report, run, key).value;
        if (value < spread.least)
            spread.least = value, spread.least_run = run->zones;
        if (value > spread.most)
            spread.most = value, spread.most_run = run->zones;
    }
    return spread;
}

__attribute__((format(printf, 2, 3))) static void say(char *sentence, const char *format, ...)
{
    const size_t length = strlen(sentence);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence + length, SENTENCE_SIZE - length, format, arguments);
    va_end(arguments);
}

static void say_spread(char *sentence, struct spread spread, enum unit unit)
{
    if (spread.least == spread.most)
        say(sentence, "%s", format_figure(unit, spread.most).text);
    else
        say(sentence, "%s (%s) to %s (%s)", format_figure(unit, spread.least).text,
            spread.least_run, format_figure(unit, spread.most).text, spread.most_run);
}

static void say_use(char *sentence, const struct report *report)
{
    const struct spread peak = spread_of(report, report->runs, "peak_bytes");
    const struct spread failures = spread_of(report, report->runs, "failures");
    say(sentence, "Use peaks at %s of the %s that can be allocated, and ",
        format_figure(UNIT_BYTES, peak.most).text,
        format_figure(UNIT_BYTES, report->runs->total_pages * MM_PAGE_SIZE).text);
    if (failures.most == 0) {
        say(sentence, "no request fails.");
        return;
    }
    say_spread(sentence, failures, UNIT_COUNT);
    say(sentence, " of the requests fail%s.", failures.most == 1 ? "s" : "");
}

/* Linux's placement is known only from a trace that misses next to nothing. */
static bool knows_linux(const struct report *report)
{
    const uint64_t missing = report->trace.missed_frees + report->trace.lost_events;
    return linux_is_comparable(report) && report->linux_run.free_pages != 0 &&
           missing <= report->trace.events / EVENTS_PER_MISS;
}

static void say_end(char *sentence, const struct report *report)
{
    const struct spread share = spread_of(report, report->runs, "huge_share_end");
    if (share.most == NO_VALUE) {
        say(sentence, "At the end, %s has no free memory.", share.most_run);
        return;
    }
    if (report->run_count > 1 && share.most - share.least < CLOSE_SHARES)
        say(sentence, "The policies hardly differ in what they leave at the end: ");
    else
        say(sentence, "At the end, ");
    say_spread(sentence, share, UNIT_THOUSANDTHS);
    say(sentence, " of the free memory is in whole 2 MiB blocks");
    if (knows_linux(report)) {
        const uint64_t of_linux = figure_of(report, &report->linux_run, "huge_share_end").value;
        say(sentence, ", against %s under Linux", format_figure(UNIT_THOUSANDTHS, of_linux).text);
    }
    say(sentence, ".");
}

static void say_alone(char *sentence, const struct report *report)
{
    const struct spread share = spread_of(report, report->alone, "huge_share_end");
    say(sentence, "Alone, with no hints and no page caches, the policies leave ");
    if (share.most != NO_VALUE) {
        say_spread(sentence, share, UNIT_THOUSANDTHS);
        say(sentence, " in such blocks, and ");
    }
    const struct spread blocks = spread_of(report, report->alone, "free_blocks_end");
    say_spread(sentence, blocks, UNIT_COUNT);
    say(sentence, " free block%s in all.", blocks.most == 1 ? "" : "s");
}

struct findings findings_of(const struct report *report)
{
    struct findings findings = {0};
    say_use(findings.sentences[findings.count++], report);
    say_end(findings.sentences[findings.count++], report);
    if (report->alone != NULL)
        say_alone(findings.sentences[findings.count++], report);
    return findings;
}
