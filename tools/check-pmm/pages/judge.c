/*
 * A cause is found by experiment. The scenarios run with nearly every feature off, and then with
 * one more at a time. The feature that brings a fault points at its cause, and stays off from then
 * on, so that one mistake is reported once and does not hide the next. A cause is given only if
 * the very sequence that the report shows runs well without that feature.
 */
#include "tools/check-pmm/pages/judge.h"

#include "tools/check-pmm/pages/pace.h"
#include "tools/check-pmm/pages/policy.h"
#include "tools/check-pmm/pages/report.h"
#include "tools/check-pmm/pages/scenarios.h"
#include "tools/check-pmm/pages/shrink.h"
#include "tools/check-pmm/pages/survey.h"
#include "tools/check-pmm/pages/usage.h"
#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/watch.h"
#include "tools/check-pmm/trial/words.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define START_SPREAD  40 /* pages by which another kernel's range may start earlier or later */
#define LONGEST_START 20000000000U /* steps, about a minute; a slower start is not waited for */

/* Of the current manager. */
static struct pace pace;
static struct range course, aligned, ragged, unaligned, odd;

static void choose_ranges(void)
{
    pace = pace_measure();
    course = pace_fit(&pace, (struct range){.first = COURSE_START, .count = COURSE_PAGES});
    aligned = pace_fit(&pace, (struct range){.first = 16384, .count = 16384});
    ragged = pace_fit(&pace, (struct range){.first = 16384, .count = 15514});
    unaligned = pace_fit(&pace, (struct range){.first = COURSE_START, .count = 16384});
    odd = pace_fit(&pace, (struct range){.first = 1027, .count = 20001});
}

struct verdict {
    struct finding findings[16];
    size_t count;
    size_t blocking; /* findings after which the other ranges would only repeat them */
    unsigned broken; /* features that a finding has already accounted for */
    bool buddy;
    bool cut_short;
};

static bool is_side_issue(enum cause cause)
{
    return cause == IN_OWN_CHECK || cause == SELF_LINK || cause == INSERT_WITHOUT_BREAK ||
           cause == REF_NOT_CLEARED || cause == DATA_IN_DESCRIPTORS;
}

static void add(struct verdict *verdict, struct finding finding)
{
    const enum fault fault = finding.outcome->fault;
    bool known = verdict->count == SYNC_COUNT_OF(verdict->findings);
    for (size_t i = 0; i < verdict->count; i++) {
        const struct finding *const earlier = &verdict->findings[i];
        known |= earlier->cause == finding.cause &&
                 (earlier->outcome->fault == fault || finding.cause == ROUNDED_UP);
    }
    verdict->broken |=
        finding.cause == FAILED_SEARCH || finding.cause == LARGE_REQUEST ? FAILING : 0;
    verdict->broken |= finding.cause == ROUNDED_UP ? RAGGED : fault == MISCOUNT ? COUNTING : 0;
    verdict->blocking += !known && !is_side_issue(finding.cause);
    if (known)
        free(finding.outcome);
    else
        verdict->findings[verdict->count++] = finding;
    watch_impatient |= fault == ENDLESS && finding.cause != IN_OWN_CHECK;
}

static void add_survey(struct verdict *verdict, struct survey *survey)
{
    const struct layout bare = {.range = survey->layout.range};
    const struct goal goal = {.features = PLAIN_FEATURES & ~COUNTING};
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
    const struct layout layout = {.range = {.first = start, .count = LAB_PAGES - start}};
    watch_start_steps = 2 * pace.course_steps;
    model_run(&layout, ALL_FEATURES, play_own_check, NULL);
    watch_start_steps = 0;
    return outcome->fault;
}

/* It always gets the course's whole range, whose size it may know. */
static void judge_own_check(struct verdict *verdict)
{
    if (pace.course_steps > LONGEST_START) {
        puts("own check: not run, as init_memmap would take minutes");
        return;
    }
    if (run_own_check(COURSE_START) == NO_FAULT || outcome->stage != IN_CHECK) {
        printf("own check: %s\n", outcome->fault == NO_FAULT ? "passed" : "not reached");
        if (outcome->fault != NO_FAULT && pace.divisor != 1) /* no other trial has this range */
            add(verdict, (struct finding){outcome_copy(), UNKNOWN_CAUSE});
        return;
    }
    /* A check may assert the addresses or the totals that its author's kernel happened to have. */
    struct outcome *const failure = outcome_copy();
    const bool is_quick_panic = failure->fault == PANIC && failure->steps < 10000000;
    for (size_t start = COURSE_START - START_SPREAD;
         is_quick_panic && start < COURSE_START + START_SPREAD; start++) {
        if (run_own_check(start) == NO_FAULT) {
            printf("own check: passed with %zu free pages, but not with %zu: %s\n",
                   LAB_PAGES - start, COURSE_PAGES, failure->detail);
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
    if (found->may_fail && (feature == FAILING || (feature == ANY_SIZE && found->fault == PANIC)))
        return FAILED_SEARCH;
    switch (feature) {
    case SELF_LINKS:
        return found->added_after_itself ? INSERT_WITHOUT_BREAK : SELF_LINK;
    case REFS:
        return found->fault == STALE_REF ? REF_NOT_CLEARED : DATA_IN_DESCRIPTORS;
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

/* Whether the calls of `found` run well without the goal's culprit. */
static bool needs_culprit(const struct outcome *found, struct goal goal)
{
    struct range range = found->range;
    if (goal.culprit == RAGGED)
        range.count = power_below(range.count);
    if (goal.culprit == UNALIGNED)
        range.first = aligned.first;
    struct survey survey = survey_range(range, goal.buddy);
    const struct plan plan = {found->calls, found->call_count};
    const bool needs =
        model_run(&survey.layout, goal.features & ~goal.culprit, replay, &plan) == NO_FAULT;
    survey_free(&survey);
    return needs;
}

/* Shrinks and records a fault that came with the goal's culprit. Takes over `found`. */
static enum fault blame(struct verdict *verdict, struct outcome *found, const struct layout *layout,
                        struct goal goal)
{
    found = shrink(found, layout, goal);
    const enum fault fault = found->fault;
    const bool supported = goal.culprit != 0 && needs_culprit(found, goal);
    const enum cause cause = supported ? cause_of(goal.culprit, found, layout) : UNKNOWN_CAUSE;
    found->uses_refs |= cause == DATA_IN_DESCRIPTORS && fault != CHANGED_REF;
    verdict->broken |= goal.culprit & ~(unsigned)PLAIN_FEATURES;
    add(verdict, (struct finding){found, cause});
    return fault;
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
        if (blame(verdict, outcome_copy(), layout, goal) !=
            MISCOUNT) /* else go on without the count */
            return false;
    }
}

static void find_causes(struct verdict *verdict, const struct layout *home)
{
    const unsigned order[] = {COUNTING, FAILING,   MERGING,    SPLIT_BUDDY, ANY_SIZE,
                              RAGGED,   UNALIGNED, SELF_LINKS, REFS};
    /* Only a buddy cares about sizes and alignment. */
    unsigned working = verdict->buddy ? 0 : SPLIT_BUDDY | ANY_SIZE | RAGGED | UNALIGNED;
    for (size_t i = 0; i < SYNC_COUNT_OF(order); i++) {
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

/* Takes over `found`, and returns true, if a feature that others can do without accounts for it. */
static bool blame_side_issue(struct verdict *verdict, struct outcome *found,
                             const struct layout *layout)
{
    const unsigned features = ALL_FEATURES & ~verdict->broken;
    const unsigned suspects[] = {SELF_LINKS, REFS};
    for (size_t i = 0; i < SYNC_COUNT_OF(suspects); i++) {
        const struct goal goal = {features, suspects[i], verdict->buddy};
        const struct plan plan = {found->calls, found->call_count};
        if ((features & suspects[i]) &&
            model_run(layout, features & ~suspects[i], replay, &plan) == NO_FAULT) {
            blame(verdict, found, layout, goal);
            return true;
        }
    }
    return false;
}

/* The verdict on one range, with all that is not yet known to be broken. Returns if it is good. */
static bool judge_range(struct verdict *verdict, const struct layout *layout)
{
    while (run_scenarios(layout, ALL_FEATURES & ~verdict->broken, true) != NO_FAULT) {
        struct outcome *const found = outcome_copy();
        watch_impatient |= found->fault == ENDLESS;
        if (blame_side_issue(verdict, found, layout))
            continue;
        const struct goal goal = {ALL_FEATURES & ~verdict->broken, 0, verdict->buddy};
        const size_t known = verdict->count;
        find_causes(verdict, layout);
        if (verdict->count == known)
            blame(verdict, found, layout, goal);
        else
            free(found);
        return false;
    }
    verdict->cut_short |= outcome->cut_short;
    return true;
}

static bool works_on(struct range range, unsigned features, bool buddy)
{
    struct survey survey = survey_range(range, buddy);
    const bool works =
        survey.finding_count == 0 && run_scenarios(&survey.layout, features, false) == NO_FAULT;
    survey_free(&survey);
    return works;
}

/* Lab 2 never does this, so it earns a note and no fault. */
static void try_two_ranges(const struct verdict *verdict)
{
    const struct range low_first =
        pace_fit(&pace, (struct range){COURSE_START, COURSE_PAGES, 9999, false});
    const struct range high_first = {low_first.first, low_first.count, low_first.gap, true};
    const bool descending = works_on(high_first, ALL_FEATURES, verdict->buddy);
    const bool ascending = works_on(low_first, ALL_FEATURES, verdict->buddy);
    if (ascending && descending)
        return;
    char place[PLACE_SIZE] = "";
    if (!ascending && outcome->added_after_itself)
        words_place(&outcome->self_link, place);
    printf("note:      it goes wrong if init_memmap is called twice%s, which lab 2 does not do\n",
           descending  ? " in ascending order"
           : ascending ? " in descending order"
                       : "");
    if (place[0] != '\0' && works_on(low_first, PLAIN_FEATURES, verdict->buddy))
        printf("note:      that is the skeleton's missing `break` after the list_add%s\n", place);
}

static void judge_calls(struct verdict *verdict, const char *variable)
{
    const size_t known = verdict->count;
    struct survey home = survey_range(course, false);
    struct outcome *const short_runs = usage_judge_longest(&home.layout);
    if (short_runs != NULL) {
        add(verdict, (struct finding){short_runs, UNKNOWN_CAUSE});
        puts("policy:    none, as it serves too few sizes");
        survey_free(&home);
        return;
    }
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
    for (size_t i = 0; i < SYNC_COUNT_OF(others) && good && verdict->blocking == 0; i++) {
        struct survey survey = survey_range(others[i], verdict->buddy);
        add_survey(verdict, &survey);
        good = survey.layout.usable && judge_range(verdict, &survey.layout);
        survey_free(&survey);
    }

    policy_watch(&home.layout, verdict->blocking == 0);
    policy_report(&home.layout, variable);
    if (verdict->count == known) {
        printf("pages:     hands out %zu of %zu%s\n", home.layout.capacity, course.count,
               home.layout.capacity < course.count ? ", and keeps its metadata in the rest" : "");
        usage_report(&home.layout);
        try_two_ranges(verdict);
    }
    if (verdict->cut_short)
        puts("note:      its calls are slow, so the longest sequences were cut short");
    survey_free(&home);
}

static void note_pace(void)
{
    if (pace.divisor == 1)
        return;
    printf("note:      its init_memmap is slow%s: about %zu million steps for %lu pages\n",
           pace.growth == 4 ? ", as its time is quadratic in the pages" : "",
           (size_t)pace.course_steps / 1000000, COURSE_PAGES);
    printf("note:      so the sequences ran on ranges of up to %zu pages\n", course.count);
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
    }
    if (missing == NULL || strcmp(missing, "check") == 0) {
        choose_ranges();
        if (missing == NULL)
            judge_own_check(&verdict);
        judge_calls(&verdict, variable);
        note_pace();
    }

    printf("faults:    %zu\n", verdict.count);
    for (size_t i = 0; i < verdict.count; i++) {
        report_finding(i + 1, verdict.findings[i]);
        free(verdict.findings[i].outcome);
    }
    putchar('\n');
    return verdict.count == 0;
}

bool judge_is_sound(void)
{
    if (lab_missing_function() != NULL)
        return false;
    choose_ranges();
    struct survey home = survey_range(course, false);
    bool sound = home.layout.usable;
    for (size_t i = 0; i < home.finding_count; i++)
        sound &= home.findings[i].outcome->fault == UNMANAGED;
    if (sound) {
        policy_watch(&home.layout, false);
        home.layout.any_run &= !policy_is_buddy(&home.layout);
        sound = run_scenarios(&home.layout, PLAIN_FEATURES, false) == NO_FAULT;
    }
    survey_free(&home);
    return sound;
}
