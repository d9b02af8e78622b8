/* Cuts a failing sequence down: fewer calls, smaller requests, and then a smaller range. */
#include "tools/check-pmm/pages/shrink.h"

#include "tools/check-pmm/pages/scenarios.h"
#include "tools/check-pmm/pages/survey.h"
#include "tools/check-pmm/trial/search.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdlib.h>
#include <string.h>

#define TRIALS 1000 /* for one search */
#define SHORT  3    /* calls; no other range is tried for a sequence this short */
#define QUICK  50   /* calls */

struct setting {
    const struct layout *layout;
    struct goal goal;
};

/* Compares the latest outcome with `found`. */
static bool is_same_fault(const struct outcome *found, struct goal goal)
{
    if (outcome->fault == NO_FAULT)
        return false;
    if (goal.culprit == SELF_LINKS)
        return outcome->self_link.count != 0;
    if (goal.culprit != 0 && goal.culprit != FAILING && goal.culprit != REFS)
        return true;
    return outcome->fault == found->fault && outcome->may_fail == found->may_fail;
}

static bool still_shows(const struct search *search, struct plan plan)
{
    const struct setting *const setting = search->context;
    model_run(setting->layout, setting->goal.features, replay, &plan);
    return is_same_fault(search->best, setting->goal);
}

static bool resize(struct search *search, size_t index, size_t n)
{
    const struct outcome *const best = search->best;
    const struct setting *const setting = search->context;
    if (index >= best->call_count || best->calls[index].kind == FREE || n == 0 ||
        n == best->calls[index].n || (!(setting->goal.features & ANY_SIZE) && !is_power_of_two(n)))
        return false;
    memcpy(search->calls, best->calls, best->call_count * sizeof(struct call));
    search->calls[index].n = n;
    return search_attempt(search, best->call_count);
}

static bool resize_requests(struct search *search)
{
    bool improved = false;
    for (size_t i = 0; i < search->best->call_count && search->effort != 0; i++) {
        const size_t n = search->best->calls[i].n;
        improved |= resize(search, i, 1) || resize(search, i, n / 2) ||
                    resize(search, i, power_above(n) / 2 + 1);
    }
    return improved;
}

struct outcome *shrink_calls(struct outcome *found, const struct layout *layout, struct goal goal)
{
    if (found->call_count == 0)
        return found;
    struct search search = {.shows = still_shows, .context = &(struct setting){layout, goal}};
    search_begin(&search, found, TRIALS);
    for (bool improved = true; improved;) {
        improved = search_drop_calls(&search);
        improved |= resize_requests(&search);
    }
    search_end(&search);

    /* What was only slow must not pass for endless. */
    const struct plan plan = {search.best->calls, search.best->call_count};
    if (model_run(layout, goal.features, replay, &plan) == search.best->fault) {
        free(found);
        found = outcome_copy();
    }
    free(search.best);
    return found;
}

/* Looks for the fault on a tiny range. Returns NULL if it does not show there. */
static struct outcome *find_on(struct range range, const struct outcome *found, struct goal goal)
{
    const bool was_impatient = watch_impatient;
    watch_impatient = true;
    struct survey tiny = survey_range(range, goal.buddy);
    /* A manager need not work on such a range; it is used only if this fault is all that is new. */
    bool shows = tiny.layout.usable && tiny.layout.capacity == range.count &&
                 run_scenarios(&tiny.layout, goal.features, false) != NO_FAULT &&
                 is_same_fault(found, goal);
    struct outcome *other = outcome_copy();
    if (shows && other->fault != found->fault && goal.culprit != 0)
        shows = run_scenarios(&tiny.layout, goal.features & ~goal.culprit, false) == NO_FAULT;
    watch_impatient = was_impatient;
    if (shows) {
        other = shrink_calls(other, &tiny.layout, goal);
    } else {
        free(other);
        other = NULL;
    }
    survey_free(&tiny);
    return other;
}

struct outcome *shrink(struct outcome *found, const struct layout *layout, struct goal goal)
{
    /* A long sequence is slow to cut down, and a tiny range may make that needless. */
    const size_t first_length = found->call_count;
    if (first_length <= QUICK)
        found = shrink_calls(found, layout, goal);
    const size_t counts[] = {2, 3, 4, 8, 16, 64};
    for (size_t i = 0; i < SYNC_COUNT_OF(counts) && found->call_count > SHORT; i++) {
        /* The range must stay of the kind that the fault is blamed on. */
        if ((is_power_of_two(counts[i]) ? goal.culprit == RAGGED : !(goal.features & RAGGED)) ||
            (goal.culprit == UNALIGNED && layout->range.first % power_below(counts[i]) == 0))
            continue;
        struct outcome *const other =
            find_on((struct range){.first = layout->range.first, .count = counts[i]}, found, goal);
        if (other == NULL)
            continue;
        const bool shorter = other->call_count < found->call_count;
        free(shorter ? found : other);
        found = shorter ? other : found;
        if (found->call_count <= counts[i] + 1)
            break; /* a larger range will hardly do better */
    }
    const bool untouched = first_length > QUICK && found->call_count == first_length;
    return untouched ? shrink_calls(found, layout, goal) : found;
}
