/*
 * A cause is found by experiment. The scenarios run with nearly every feature off, and then with
 * one more at a time. The feature that brings a fault points at its cause, and stays off from then
 * on, so that one mistake is reported once and does not hide the next.
 */
#include "host-sim/check-pmm/pages/judge.h"

#include "host-sim/check-pmm/pages/policy.h"
#include "host-sim/check-pmm/pages/report.h"
#include "host-sim/check-pmm/pages/scenarios.h"
#include "host-sim/check-pmm/pages/shrink.h"
#include "host-sim/check-pmm/pages/survey.h"
#include "host-sim/check-pmm/trial/watch.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What a lab 2 kernel has left of 128 MiB. A smaller or larger kernel shifts the start a little. */
#define COURSE_START 870
#define START_SPREAD 40

static const struct range course = {COURSE_START, LAB_PAGES - COURSE_START, 0};
static const struct range aligned = {16384, 16384, 0};
static const struct range ragged = {16384, 15514, 0};
static const struct range unaligned = {COURSE_START, 16384, 0};
static const struct range odd = {1027, 20001, 0};
static const struct range two_parts = {COURSE_START, LAB_PAGES - COURSE_START, 9999};

struct verdict {
    struct finding findings[16];
    size_t count;
    unsigned broken; /* features that a finding has already accounted for */
    bool buddy;
    bool cut_short;
};

static void add(struct verdict *verdict, struct finding finding)
{
    const enum fault fault = finding.outcome->fault;
    bool known = verdict->count == COUNT_OF(verdict->findings);
    for (size_t i = 0; i < verdict->count; i++) {
        const struct finding *const earlier = &verdict->findings[i];
        known |= earlier->cause == finding.cause &&
                 (earlier->outcome->fault == fault || finding.cause == ROUNDED_UP);
    }
    verdict->broken |=
        finding.cause == FAILED_SEARCH || finding.cause == LARGE_REQUEST ? FAILING : 0;
    verdict->broken |= finding.cause == ROUNDED_UP ? RAGGED : fault == MISCOUNT ? COUNTING : 0;
    if (known)
        free(finding.outcome);
    else
        verdict->findings[verdict->count++] = finding;
    watch_impatient |= fault == ENDLESS && finding.cause != IN_OWN_CHECK;
}

static void add_survey(struct verdict *verdict, struct survey *survey)
{
    const struct layout bare = {.range = survey->layout.range};
    const struct goal goal = {.features = ALL_FEATURES & ~COUNTING};
    for (size_t i = 0; i < survey->finding_count; i++) {
        struct finding finding = survey->findings[i];
        if (!finding.outcome->show_count)
            finding.outcome = shrink_calls(finding.outcome, &bare, goal);
        add(verdict, finding);
    }
    survey->finding_count = 0;
}

static void play_own_check(const void *unused)
{
    (void)unused;
    outcome->stage = IN_CHECK;
    watch_enter("check");
    lab_check();
    watch_finish();
}

static enum fault run_own_check(size_t start)
{
    const struct layout layout = {.range = {start, LAB_PAGES - start, 0}};
    return model_run(&layout, ALL_FEATURES, play_own_check, NULL);
}

static void judge_own_check(struct verdict *verdict)
{
    if (run_own_check(COURSE_START) == NO_FAULT || outcome->stage != IN_CHECK) {
        printf("own check: %s\n", outcome->fault == NO_FAULT ? "passed" : "not reached");
        return;
    }
    /* A check may assert the addresses or the totals that its author's kernel happened to have. */
    struct outcome *const failure = outcome_copy();
    const bool is_quick_panic = failure->fault == PANIC && failure->steps < 10000000;
    for (size_t start = COURSE_START - START_SPREAD;
         is_quick_panic && start < COURSE_START + START_SPREAD; start++) {
        if (run_own_check(start) == NO_FAULT) {
            printf("own check: passed with %zu free pages, but not with %zu: %s\n",
                   LAB_PAGES - start, course.count, failure->detail);
            free(failure);
            return;
        }
    }
    puts("own check: failed");
    add(verdict, (struct finding){failure, IN_OWN_CHECK});
}

static enum cause cause_of(unsigned feature, const struct outcome *found,
                           const struct layout *layout)
{
    if (found->self_link.count != 0)
        return SELF_LINK;
    if (found->may_fail && (feature == FAILING || (feature == ANY_SIZE && found->fault == PANIC)))
        return FAILED_SEARCH;
    switch (feature) {
    case MERGING:
        return found->fault == LOST ? MERGE_NOT_LISTED : IN_MERGE;
    case SPLIT_BUDDY:
        return ORDERS_NOT_COMPARED;
    case ANY_SIZE:
        return ODD_REQUEST;
    case RAGGED:
        return found->fault == OUTSIDE ? ROUNDED_UP : ODD_RANGE;
    case UNALIGNED:
        return layout->origin != 0 ? LAID_OUT_FROM_BASE : UNALIGNED_RANGE;
    default:
        return UNKNOWN_CAUSE;
    }
}

/* Tries one more feature on top of `working`. Returns whether it works too. */
static bool try_feature(struct verdict *verdict, const struct layout *layout, unsigned working,
                        unsigned feature)
{
    for (;;) {
        const unsigned features = (working | feature) & ~verdict->broken;
        if (run_scenarios(layout, features, false) == NO_FAULT)
            return true;
        const struct goal goal = {features, feature == COUNTING ? 0 : feature, verdict->buddy};
        struct outcome *const found = shrink(outcome_copy(), layout, goal);
        const enum fault fault = found->fault;
        add(verdict, (struct finding){found, cause_of(feature, found, layout)});
        if (fault != MISCOUNT) /* else go on without the count */
            return false;
    }
}

static void find_causes(struct verdict *verdict, const struct layout *home)
{
    const unsigned order[] = {COUNTING, FAILING, MERGING, SPLIT_BUDDY, ANY_SIZE, RAGGED, UNALIGNED};
    /* Only a buddy cares about sizes and alignment. */
    unsigned working = verdict->buddy ? 0 : SPLIT_BUDDY | ANY_SIZE | RAGGED | UNALIGNED;
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        const unsigned feature = order[i];
        if (feature != COUNTING && ((working | verdict->broken) & feature) != 0)
            continue;
        const struct range range = feature == RAGGED      ? ragged
                                   : feature == UNALIGNED ? unaligned
                                                          : aligned;
        struct survey survey = survey_range(verdict->buddy ? range : home->range, verdict->buddy);
        const bool usable = survey.layout.usable;
        const bool works = usable && try_feature(verdict, &survey.layout, working, feature);
        survey_free(&survey);
        if (works)
            working |= feature;
        else if (feature == COUNTING)
            return;
    }
}

/* The verdict on one range, with all that is not yet known to be broken. Returns if it is good. */
static bool judge_range(struct verdict *verdict, const struct layout *layout)
{
    const unsigned features = ALL_FEATURES & ~verdict->broken;
    if (run_scenarios(layout, features, true) == NO_FAULT) {
        verdict->cut_short |= outcome->cut_short;
        return true;
    }
    struct outcome *const found = outcome_copy();
    const size_t known = verdict->count;
    watch_impatient |= found->fault == ENDLESS;
    const bool self_link = found->self_link.count != 0;
    if (!self_link)
        find_causes(verdict, layout);
    const struct goal goal = {features, 0, verdict->buddy};
    if (verdict->count == known)
        add(verdict,
            (struct finding){shrink(found, layout, goal), self_link ? SELF_LINK : UNKNOWN_CAUSE});
    else
        free(found);
    return false;
}

/* Lab 2 never does this, so it earns a note and no fault. */
static void try_two_ranges(const struct verdict *verdict)
{
    struct survey survey = survey_range(two_parts, verdict->buddy);
    if (survey.finding_count != 0 || run_scenarios(&survey.layout, ALL_FEATURES, false) != NO_FAULT)
        puts("note:      it goes wrong if init_memmap is called twice, which lab 2 does not do");
    survey_free(&survey);
}

static void judge_calls(struct verdict *verdict, const char *variable)
{
    const size_t known = verdict->count;
    struct survey home = survey_range(course, false);
    add_survey(verdict, &home);
    if (verdict->broken & RAGGED) {
        survey_free(&home);
        home = survey_range(aligned, false);
    }
    if (home.layout.capacity == 0) {
        puts("policy:    unknown until the faults are fixed");
        survey_free(&home);
        return;
    }
    policy_watch(&home.layout, false);
    verdict->buddy = policy_is_buddy(&home.layout);
    home.layout.any_run &= !verdict->buddy;

    bool good = home.layout.usable && judge_range(verdict, &home.layout);
    const struct range others[] = {aligned, odd};
    for (size_t i = 0; i < COUNT_OF(others) && good && verdict->count == known; i++) {
        struct survey survey = survey_range(others[i], verdict->buddy);
        add_survey(verdict, &survey);
        good = survey.layout.usable && judge_range(verdict, &survey.layout);
        survey_free(&survey);
    }

    policy_watch(&home.layout, verdict->count == known);
    policy_report(&home.layout, variable);
    if (verdict->count == known) {
        printf("pages:     hands out %zu of %zu%s\n", home.layout.capacity, course.count,
               home.layout.capacity < course.count ? ", and keeps its metadata in the rest" : "");
        try_two_ranges(verdict);
    }
    if (verdict->cut_short)
        puts("note:      its calls are slow, so the longest sequences were cut short");
    survey_free(&home);
}

bool judge_manager(const char *variable)
{
    struct verdict verdict = {0};
    watch_impatient = false;
    printf("manager:   %s\n", variable);
    const char *const missing = lab_missing_function();
    if (missing != NULL) {
        struct outcome *const found = must_allocate(offsetof(struct outcome, calls));
        found->fault = INCOMPLETE;
        snprintf(found->detail, sizeof(found->detail), "ucore calls .%s, which is NULL.", missing);
        add(&verdict, (struct finding){found, UNKNOWN_CAUSE});
    } else {
        judge_own_check(&verdict);
    }
    if (missing == NULL || strcmp(missing, "check") == 0)
        judge_calls(&verdict, variable);

    printf("faults:    %zu\n", verdict.count);
    for (size_t i = 0; i < verdict.count; i++) {
        report_finding(i + 1, verdict.findings[i]);
        free(verdict.findings[i].outcome);
    }
    putchar('\n');
    return verdict.count == 0;
}
