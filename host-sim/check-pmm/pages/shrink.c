/* Cuts a failing sequence down: fewer calls, smaller requests, and then a smaller range. */
#include "host-sim/check-pmm/pages/shrink.h"

#include "host-sim/check-pmm/pages/scenarios.h"
#include "host-sim/check-pmm/pages/survey.h"
#include "host-sim/check-pmm/trial/watch.h"

#include <stdlib.h>
#include <string.h>

/* The work that one search may do, in steps of the manager. */
#define EFFORT     1500000000U
#define TRIAL_COST 1500000U
#define SHORT      3  /* calls; no other range is tried for a sequence this short */
#define QUICK      50 /* calls */

struct search {
    struct outcome *best;
    const struct layout *layout;
    struct goal goal;
    struct call *calls; /* room for a candidate */
    uint64_t effort;
};

static size_t pages_asked(const struct outcome *sequence)
{
    size_t pages = 0;
    for (size_t i = 0; i < sequence->call_count; i++)
        pages += sequence->calls[i].n;
    return pages;
}

/* Compares the latest outcome with `found`. */
static bool is_same_fault(const struct outcome *found, struct goal goal)
{
    if (outcome->fault == NO_FAULT)
        return false;
    if (found->self_link.count != 0)
        return outcome->self_link.count != 0;
    if (goal.culprit != 0 && goal.culprit != FAILING)
        return true;
    return outcome->fault == found->fault && outcome->may_fail == found->may_fail;
}

static bool attempt(struct search *search, size_t count)
{
    if (search->effort > EFFORT)
        return false;
    model_run(search->layout, search->goal.features, replay, &(struct plan){search->calls, count});
    search->effort += outcome->steps + TRIAL_COST;
    const struct outcome *const best = search->best;
    if (!is_same_fault(best, search->goal) || outcome->call_count > best->call_count ||
        (outcome->call_count == best->call_count && pages_asked(outcome) >= pages_asked(best)))
        return false;
    free(search->best);
    search->best = outcome_copy();
    return true;
}

/* A free goes with its allocation, because the replay skips it. */
static bool drop_calls(struct search *search)
{
    bool improved = false;
    for (size_t chunk = power_above(search->best->call_count) / 2; chunk != 0; chunk /= 2) {
        for (size_t start = 0; start < search->best->call_count && search->effort <= EFFORT;) {
            const struct outcome *const best = search->best;
            const size_t end = min_size(start + chunk, best->call_count);
            const size_t after = best->call_count - end;
            memcpy(search->calls, best->calls, start * sizeof(struct call));
            memcpy(search->calls + start, best->calls + end, after * sizeof(struct call));
            if (attempt(search, start + after))
                improved = true;
            else
                start = end;
        }
    }
    return improved;
}

static bool resize(struct search *search, size_t index, size_t n)
{
    const struct outcome *const best = search->best;
    if (index >= best->call_count || best->calls[index].is_free || n == 0 ||
        n == best->calls[index].n || (!(search->goal.features & ANY_SIZE) && !is_power_of_two(n)))
        return false;
    memcpy(search->calls, best->calls, best->call_count * sizeof(struct call));
    search->calls[index].n = n;
    return attempt(search, best->call_count);
}

static bool resize_requests(struct search *search)
{
    bool improved = false;
    for (size_t i = 0; i < search->best->call_count && search->effort <= EFFORT; i++) {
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
    const size_t size = offsetof(struct outcome, calls) + found->call_count * sizeof(struct call);
    struct search search = {memcpy(must_allocate(size), found, size), layout, goal,
                            must_allocate(found->call_count * sizeof(struct call)), 0};
    const bool was_impatient = watch_impatient;
    watch_impatient = true;
    for (bool improved = true; improved;) {
        improved = drop_calls(&search);
        improved |= resize_requests(&search);
    }
    watch_impatient = was_impatient;

    /* What was only slow must not pass for endless. */
    const struct plan plan = {search.best->calls, search.best->call_count};
    if (model_run(layout, goal.features, replay, &plan) == search.best->fault) {
        free(found);
        found = outcome_copy();
    }
    free(search.best);
    free(search.calls);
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
    for (size_t i = 0; i < COUNT_OF(counts) && found->call_count > SHORT; i++) {
        if (!(goal.features & RAGGED) && !is_power_of_two(counts[i]))
            continue;
        struct outcome *const other =
            find_on((struct range){layout->range.first, counts[i], 0}, found, goal);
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
