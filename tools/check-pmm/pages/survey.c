/* Learns how a manager divides a range, by taking everything from a fresh one. Nothing is freed. */
#include "tools/check-pmm/pages/survey.h"

#include "tools/check-pmm/pages/scenarios.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdio.h>
#include <stdlib.h>

#define FEATURES       (PLAIN_FEATURES & ~COUNTING)
#define METADATA_SHARE 16 /* a manager may keep one page in so many for itself */

struct drain {
    struct plan granted; /* what earlier attempts got */
    size_t largest;
};

static void play_drain(const void *drain_pointer)
{
    const struct drain *const drain = drain_pointer;
    replay(&drain->granted);
    model_take_all(drain->largest);
}

static bool grants(const struct layout *layout, size_t n)
{
    const struct plan plan = {&(struct call){.n = n}, 1};
    return model_run(layout, FEATURES, replay, &plan) == NO_FAULT &&
           outcome->calls[0].page != NO_PAGE;
}

/*
 * After a request for `first` pages, if not 0, takes all the rest. A request that faults is left
 * out of the next attempt, and the first such fault is kept. The outcome ends up with just the
 * granted requests. Returns their pages.
 */
static size_t take_everything(const struct layout *layout, size_t first, struct outcome **fault)
{
    struct call *const granted = must_allocate(MAX_CALLS * sizeof(*granted));
    granted[0].n = first;
    struct drain drain = {{granted, first != 0}, power_above(layout->range.count)};
    const bool was_impatient = watch_impatient;
    size_t pages = 0;
    for (bool done = false; !done;) {
        done = model_run(layout, FEATURES, play_drain, &drain) == NO_FAULT;
        size_t count = outcome->call_count;
        if (!done) {
            if (fault != NULL && *fault == NULL)
                *fault = outcome_copy();
            watch_impatient |= outcome->fault == ENDLESS;
            count -= count != 0;
            drain.largest = min_size(drain.largest, outcome->calls[count].n) / 2;
            done = drain.largest == 0;
        }
        drain.granted.count = pages = 0;
        for (size_t i = 0; i < count; i++) {
            if (outcome->calls[i].page != NO_PAGE) {
                granted[drain.granted.count++] = outcome->calls[i];
                pages += outcome->calls[i].n;
            }
        }
    }
    model_run(layout, FEATURES, replay, &drain.granted);
    watch_impatient = was_impatient;
    free(granted);
    return pages;
}

static void add(struct survey *survey, struct outcome *found, enum cause cause)
{
    survey->findings[survey->finding_count++] = (struct finding){found, cause};
}

static bool is_past_the_end(const struct outcome *found)
{
    const size_t offset = found->stray_page - found->range.first;
    return (found->fault == OUTSIDE || found->fault == STRAY_DESCRIPTOR) &&
           offset >= found->range.count && offset < power_above(found->range.count);
}

/* If so, straying past the end has nothing to do with rounding. */
static bool strays_on_a_power_of_two(struct range range)
{
    const struct layout layout = {
        .range = {.first = range.first, .count = power_below(range.count)}};
    return !grants(&layout, 1) && outcome->fault == STRAY_DESCRIPTOR;
}

/* A failed search may stray there too, but it returns no block. */
static bool cut_a_block_past_the_end(const struct outcome *found)
{
    return is_past_the_end(found) && (found->fault == OUTSIDE || !found->may_fail);
}

static void record_blocks(struct layout *layout, const struct outcome *drained)
{
    layout->block_count = drained->call_count;
    layout->blocks = must_allocate(drained->call_count * sizeof(*layout->blocks));
    size_t lowest = LAB_PAGES;
    bool aligned = true;
    for (size_t i = 0; i < drained->call_count; i++) {
        const struct block block = {drained->calls[i].page, drained->calls[i].n};
        layout->blocks[i] = block;
        lowest = min_size(lowest, block.first);
        aligned &= block.first % block.count == 0;
    }
    layout->origin = aligned ? 0 : lowest;
}

/* Whether the manager wrote to a page that it kept for itself. */
static bool keeps_metadata(const struct layout *layout, struct outcome *drained)
{
    for (size_t i = 0; i < layout->block_count; i++) {
        for (size_t offset = 0; offset < layout->blocks[i].count; offset++)
            drained->touched[layout->blocks[i].first + offset] = false;
    }
    for (size_t page = 0; page < LAB_PAGES; page++) {
        if (drained->touched[page])
            return true;
    }
    return false;
}

/* Compares the pages given, the pages counted and the pages handed out. Takes over `drained`. */
static void judge_totals(struct survey *survey, struct outcome *drained)
{
    const struct layout *const layout = &survey->layout;
    const size_t given = layout->range.count - (layout->range.gap != 0);
    const size_t counted = drained->first_count, capacity = layout->capacity;
    const bool enough = capacity == given || (given - capacity <= given / METADATA_SHARE &&
                                              keeps_metadata(layout, drained));
    if (enough && counted == capacity) {
        free(drained);
        return;
    }
    enum cause cause = UNKNOWN_CAUSE;
    if (enough || counted > given) {
        drained->fault = MISCOUNT;
        snprintf(
            drained->detail, sizeof(drained->detail),
            "nr_free_pages() starts at %zu, but %zu pages were given and %zu can be allocated.",
            counted, given, capacity);
        cause = counted > given && counted == power_above(given) ? ROUNDED_UP : UNKNOWN_CAUSE;
    } else {
        drained->fault = UNMANAGED;
        snprintf(drained->detail, sizeof(drained->detail),
                 "Only %zu of %zu pages can be allocated. nr_free_pages() starts at %zu.", capacity,
                 given, counted);
        cause = capacity == power_below(given) ? ROUNDED_DOWN : UNKNOWN_CAUSE;
    }
    drained->show_count = true;
    if (drained->fault == MISCOUNT || counted == capacity) { /* the count alone shows it */
        drained->call_count = 0;
        drained->last_count = counted;
    }
    add(survey, drained, cause);
}

/* An assertion is taken for a refusal, since the manager may have a largest order. */
static bool search_may_have_succeeded(const struct outcome *fault)
{
    return !fault->may_fail && fault->fault != PANIC && fault->call_count != 0 &&
           power_above(fault->calls[fault->call_count - 1].n) <= fault->range.count;
}

/* A fault while everything was being taken. Takes over `fault`. */
static void judge_drain(struct survey *survey, struct outcome *fault)
{
    struct layout *const layout = &survey->layout;
    enum cause cause = UNKNOWN_CAUSE;
    if (cut_a_block_past_the_end(fault) && layout->rounds)
        cause = ROUNDED_UP;
    else if (fault->fault != TRESPASS &&
             (fault->may_fail || (layout->rounds && fault->fault != OVERLAP)))
        cause = search_may_have_succeeded(fault) ? LARGE_REQUEST : FAILED_SEARCH;
    layout->usable = cause != UNKNOWN_CAUSE;
    add(survey, fault, cause);
}

struct survey survey_range(struct range range, bool buddy)
{
    struct survey survey = {.layout = {.range = range}};
    struct layout *const layout = &survey.layout;
    if (!grants(layout, 1)) {
        if (outcome->fault == NO_FAULT) {
            outcome->fault = REFUSED;
            snprintf(outcome->detail, sizeof(outcome->detail),
                     "Not even one page can be allocated.");
        }
        struct outcome *const found = outcome_copy();
        const bool rounded_up = found->stage == IN_INIT_MEMMAP && is_past_the_end(found) &&
                                !strays_on_a_power_of_two(range);
        add(&survey, found, rounded_up ? ROUNDED_UP : UNKNOWN_CAUSE);
        return survey;
    }

    struct outcome *fault = NULL;
    layout->capacity = take_everything(layout, 0, &fault);
    struct outcome *const drained = outcome_copy();
    /* A block past the end cuts the taking short, and then its totals mean nothing. */
    const bool overran = fault != NULL && cut_a_block_past_the_end(fault);
    /* A size that passes a test against the free count, yet fits no block of a buddy. */
    if (!grants(layout, power_below(range.count) + 1) && outcome->fault != NO_FAULT &&
        fault == NULL)
        fault = outcome_copy();
    if (grants(layout, 3)) {
        const bool counts_four = outcome->first_count - outcome->last_count == 4;
        layout->rounds =
            (overran && counts_four) || take_everything(layout, 3, NULL) + 1 == layout->capacity;
        layout->hides_rounding = layout->rounds && !counts_four;
    }
    layout->any_run = !buddy && !layout->rounds && grants(layout, layout->capacity);
    record_blocks(layout, drained);

    layout->usable = layout->capacity != 0;
    if (fault != NULL)
        judge_drain(&survey, fault);
    if (layout->usable && !overran)
        judge_totals(&survey, drained);
    else
        free(drained);
    return survey;
}

void survey_free(struct survey *survey)
{
    for (size_t i = 0; i < survey->finding_count; i++)
        free(survey->findings[i].outcome);
    free(survey->layout.blocks);
}
