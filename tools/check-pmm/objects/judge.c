/*
 * Each size is tried alone first. One that shows a fault is left out from then on, so that a
 * mistake with large blocks does not hide another with small objects. Then the rest are mixed.
 */
#include "tools/check-pmm/objects/judge.h"

#include "tools/check-pmm/objects/model.h"
#include "tools/check-pmm/objects/report.h"
#include "tools/check-pmm/objects/scenarios.h"
#include "tools/check-pmm/objects/usage.h"
#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/search.h"
#include "tools/check-pmm/trial/watch.h"
#include "tools/check-pmm/trial/words.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TRIALS     300  /* to shrink one sequence */
#define CACHE_MAX  1024 /* bytes; a cache need not take larger objects */
#define CACHE_STEP 8
#define TOO_LARGE  (2 * LAB_PAGES * LAB_PAGE_SIZE)

/* Around the usual classes, and around whole pages less a header. */
static const size_t sizes[] = {1,    7,    8,    9,    16,    17,    24,    32,   33,   48,   64,
                               65,   96,   100,  128,  129,   192,   256,   257,  512,  513,  1000,
                               1024, 1025, 2000, 2048, 2049,  3000,  4064,  4080, 4088, 4095, 4096,
                               4097, 8191, 8192, 8193, 12288, 20000, 65536, 65537};

/* Those whose use of memory is reported. */
static const size_t measured_sizes[] = {32, 64, 96, 256, 1000, 3000};

struct verdict {
    struct rules rules;
    struct object_finding findings[8];
    size_t count;
    size_t good[SYNC_COUNT_OF(sizes)],
        good_count; /* sizes that are served, and show no fault so far */
    size_t largest; /* that is served */
    size_t refused; /* the next size after that, or 0 */
    bool refuses_by_panic;
    size_t kept_pages;
    size_t filled[SYNC_COUNT_OF(measured_sizes)]; /* percent plus one; 0 if not measured */
    struct backtrace long_copy;
    bool cut_short;
};

static bool is_same_fault(const struct outcome *a, const struct outcome *b)
{
    if (a->may_fail != b->may_fail || a->fault == NO_FAULT)
        return false;
    if (a->may_fail && a->fault != LOST && b->fault != LOST)
        return true; /* what becomes of an unchecked NULL is chance */
    char here[PLACE_SIZE], there[PLACE_SIZE];
    words_place(&a->place, here);
    words_place(&b->place, there);
    return a->fault == b->fault && (a->fault == ENDLESS || strcmp(here, there) == 0);
}

/* Records the latest outcome, which came from objects of one size, or of several if that is 0. */
static void add(struct verdict *verdict, size_t size)
{
    watch_impatient |= outcome->fault == ENDLESS;
    verdict->rules.any_alignment |= outcome->fault == MISALIGNED;
    for (struct object_finding *known = verdict->findings;
         known < verdict->findings + verdict->count; known++) {
        if (!is_same_fault(outcome, known->outcome))
            continue;
        if (size != 0 && known->smallest != 0) {
            known->smallest = min_size(known->smallest, size);
            known->largest = max_size(known->largest, size);
        }
        if (outcome->call_count < known->outcome->call_count) {
            free(known->outcome);
            known->outcome = outcome_copy();
        }
        return;
    }
    if (verdict->count < SYNC_COUNT_OF(verdict->findings))
        verdict->findings[verdict->count++] =
            (struct object_finding){outcome_copy(), size, size, false};
}

/* Returns whether the trial passed, or failed only in alignment. */
static bool try_scenario(struct verdict *verdict, void (*play)(const void *), const void *argument,
                         size_t size)
{
    while (objects_run(&verdict->rules, play, argument) != NO_FAULT) {
        add(verdict, size);
        if (outcome->fault != MISALIGNED)
            return false;
    }
    verdict->cut_short |= outcome->cut_short;
    return true;
}

/* An allocator may have a largest size, and refuse all above it with NULL or with an assertion. */
static bool is_refusal(void)
{
    if (outcome->fault == PANIC)
        return outcome->stage == IN_CALLS && !outcome->may_fail;
    return outcome->fault == NO_FAULT && outcome->calls[0].page == NO_PAGE;
}

static bool is_tried(const struct verdict *verdict, size_t size)
{
    return verdict->rules.subject->make_cache[0] == '\0' ||
           (size <= CACHE_MAX && size % CACHE_STEP == 0);
}

static void find_largest(struct verdict *verdict)
{
    struct rules lenient = verdict->rules;
    lenient.may_refuse = lenient.any_alignment = true;
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        if (!is_tried(verdict, sizes[i]))
            continue;
        watch_impatient |= objects_run(&lenient, play_one_request, &sizes[i]) == ENDLESS;
        if (outcome->long_copy.count != 0)
            verdict->long_copy = outcome->long_copy;
        if (outcome->stage != IN_CALLS)
            return;
        if (is_refusal()) {
            verdict->refuses_by_panic |= verdict->refused == 0 && outcome->fault == PANIC;
            verdict->refused = verdict->refused != 0 ? verdict->refused : sizes[i];
            continue;
        }
        ptrdiff_t page = 0;
        verdict->rules.has_pool |=
            outcome->fault == NO_FAULT && !machine_locate_memory(outcome->calls[0].page, &page);
        verdict->largest = sizes[i];
        verdict->refused = 0;
        verdict->refuses_by_panic = false;
    }
}

static void try_sizes(struct verdict *verdict)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes) && sizes[i] <= verdict->largest; i++) {
        const size_t *const size = &sizes[i];
        if (!is_tried(verdict, *size) || !try_scenario(verdict, play_fill_and_empty, size, *size))
            continue;
        verdict->good[verdict->good_count++] = *size;
        /* One loss of memory would show in each of these. */
        const bool reuses = try_scenario(verdict, play_same_again, size, *size) &&
                            try_scenario(verdict, play_refill_holes, size, *size);
        if (reuses || (outcome->fault != LOST && outcome->fault != NOT_REUSED))
            try_scenario(verdict, play_without_pages, size, *size);
    }
    if (verdict->largest == sizes[SYNC_COUNT_OF(sizes) - 1] && verdict->count == 0) {
        struct rules lenient = verdict->rules;
        lenient.may_refuse = true;
        objects_run(&lenient, play_one_request, &(size_t){TOO_LARGE});
        if (!is_refusal())
            add(verdict, TOO_LARGE);
    }
}

static void try_mixtures(struct verdict *verdict)
{
    const size_t lengths[] = {20, 100, 600, 3000, 3000};
    const size_t step = verdict->count != 0                             ? 0
                        : verdict->rules.subject->make_cache[0] != '\0' ? CACHE_STEP
                                                                        : 1;
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths) && verdict->good_count != 0; i++) {
        const struct mixture mixture = {verdict->good, verdict->good_count, step, lengths[i],
                                        i + 1};
        if (!try_scenario(verdict, play_mixture, &mixture, 0))
            return;
        if (!outcome->cut_short && outcome->last_count < outcome->first_count)
            verdict->kept_pages =
                max_size(verdict->kept_pages, outcome->first_count - outcome->last_count);
    }
}

/* Memory that is lost would be taken for waste, so this is for an allocator without faults. */
static void measure_usage(struct verdict *verdict)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(measured_sizes); i++) {
        const size_t *const size = &measured_sizes[i];
        if (*size > verdict->largest || !is_tried(verdict, *size))
            continue;
        const bool passed = try_scenario(verdict, play_many, size, *size);
        if (passed ? !outcome->cut_short : outcome->fault == WASTEFUL)
            verdict->filled[i] = outcome->filled + 1;
    }
}

static void print_usage(const struct verdict *verdict)
{
    size_t printed = 0;
    for (size_t i = 0; i < SYNC_COUNT_OF(measured_sizes); i++) {
        if (verdict->filled[i] != 0)
            printf(printed++ == 0 ? "memory:    objects fill %zu%% of their pages at %zu bytes"
                                  : ", %zu%% at %zu",
                   verdict->filled[i] - 1, measured_sizes[i]);
    }
    if (printed != 0)
        putchar('\n');
}

static bool still_shows(const struct search *search, struct plan plan)
{
    objects_run(search->context, objects_replay, &plan);
    return outcome->fault == search->best->fault && is_same_fault(outcome, search->best);
}

/* Shortens the sequence, and sees what else a replay of it can tell. */
static void study(struct object_finding *finding, struct rules rules)
{
    const enum fault fault = finding->outcome->fault;
    if (fault == LOST || fault == NOT_REUSED || fault == WASTEFUL)
        return; /* these are judged by their scenario, which a replay leaves out */
    rules.any_alignment = fault != MISALIGNED;
    struct search search = {.shows = still_shows, .context = &rules};
    search_begin(&search, finding->outcome, TRIALS);
    while (search_drop_calls(&search))
        continue;
    search_end(&search);

    /* What was only slow must not pass for endless. */
    watch_impatient = false;
    const struct plan plan = {search.best->calls, search.best->call_count};
    if (still_shows(&search, plan)) {
        free(finding->outcome);
        struct outcome *const found = finding->outcome = outcome_copy();
        rules.zeroed_pages = true;
        finding->needs_junk = objects_run(&rules, objects_replay, &plan) == NO_FAULT;
        rules.zeroed_pages = false;
        rules.damage = found;
        if (found->fault == DAMAGED && objects_run(&rules, objects_replay, &plan) == CRASH &&
            outcome->address_was_written) {
            found->function = outcome->function;
            found->place = outcome->place;
            found->detail[0] = 'b';
        }
    }
    free(search.best);
}

static void print_notes(const struct verdict *verdict)
{
    if (verdict->good_count != 0)
        printf("sizes:     tried up to %zu bytes\n", verdict->largest);
    if (verdict->refused != 0 && verdict->largest != 0)
        printf("note:      it %s for %zu bytes and for all larger sizes\n",
               verdict->refuses_by_panic ? "panics" : "returns NULL", verdict->refused);
    if (verdict->rules.has_pool)
        puts("note:      it serves objects from an array, so NULL is accepted while any is in use");
    char place[PLACE_SIZE];
    words_place(&verdict->long_copy, place);
    if (verdict->long_copy.count != 0)
        printf("note:      the memcpy%s reads past the end of a string literal\n", place);
    if (verdict->count == 0 && verdict->kept_pages != 0 &&
        verdict->rules.subject->make_cache[0] == '\0')
        printf("note:      it keeps up to %zu pages for later when every object is freed\n",
               verdict->kept_pages);
    if (verdict->cut_short)
        puts("note:      its calls are slow, so the longest sequences were cut short");
}

enum objects_verdict judge_objects(const struct subject *subject)
{
    struct verdict verdict = {.rules = {.subject = subject}};
    printf("objects:   %s and %s, over %s\n", subject->alloc, subject->free,
           subject->bound_to_manager ? subject->manager : "the checker's own page manager");
    const size_t word = sizeof(void *);
    if (subject->may_lack_init &&
        objects_run(&verdict.rules, play_one_request, &word) != NO_FAULT &&
        outcome->calls[0].page == NO_PAGE) {
        puts("The very first request fails, which need not be its fault:");
        words_detail(outcome);
        putchar('\n');
        return OBJECTS_NEVER_STARTED;
    }
    find_largest(&verdict);
    if (verdict.largest == 0)
        try_scenario(&verdict, play_one_request, &word, word);
    try_sizes(&verdict);
    try_mixtures(&verdict);
    if (verdict.count == 0)
        measure_usage(&verdict);

    print_usage(&verdict);
    print_notes(&verdict);
    printf("faults:    %zu\n", verdict.count);
    for (size_t i = 0; i < verdict.count; i++) {
        study(&verdict.findings[i], verdict.rules);
        objects_report(i + 1, &verdict.findings[i], subject);
        free(verdict.findings[i].outcome);
    }
    putchar('\n');
    return verdict.count == 0 ? OBJECTS_PASS : OBJECTS_FAIL;
}
