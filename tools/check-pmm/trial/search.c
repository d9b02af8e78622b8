#include "tools/check-pmm/trial/search.h"

#include "tools/check-pmm/trial/watch.h"

#include <stdlib.h>
#include <string.h>

#define TRIAL_COST 1500000U /* steps */

void search_begin(struct search *search, const struct outcome *found, unsigned trials)
{
    const size_t size = offsetof(struct outcome, calls) + found->call_count * sizeof(struct call);
    search->best = memcpy(must_allocate(size), found, size);
    search->calls = must_allocate(found->call_count * sizeof(struct call));
    search->effort = (uint64_t)trials * TRIAL_COST;
    search->was_impatient = watch_impatient;
    watch_impatient = true;
}

void search_end(struct search *search)
{
    watch_impatient = search->was_impatient;
    free(search->calls);
}

static size_t total_asked(const struct outcome *sequence)
{
    size_t total = 0;
    for (size_t i = 0; i < sequence->call_count; i++)
        total += sequence->calls[i].n;
    return total;
}

bool search_attempt(struct search *search, size_t count)
{
    if (search->effort == 0)
        return false;
    const bool shows = search->shows(search, (struct plan){search->calls, count});
    search->effort -= min_size(search->effort, outcome->steps + TRIAL_COST);
    const struct outcome *const best = search->best;
    if (!shows || outcome->call_count > best->call_count ||
        (outcome->call_count == best->call_count && total_asked(outcome) >= total_asked(best)))
        return false;
    free(search->best);
    search->best = outcome_copy();
    return true;
}

/* A free goes with its allocation, because the replay skips it. */
bool search_drop_calls(struct search *search)
{
    bool improved = false;
    for (size_t chunk = power_above(search->best->call_count) / 2; chunk != 0; chunk /= 2) {
        for (size_t start = 0; start < search->best->call_count && search->effort != 0;) {
            const struct outcome *const best = search->best;
            const size_t end = min_size(start + chunk, best->call_count);
            const size_t after = best->call_count - end;
            memcpy(search->calls, best->calls, start * sizeof(struct call));
            memcpy(search->calls + start, best->calls + end, after * sizeof(struct call));
            if (search_attempt(search, start + after))
                improved = true;
            else
                start = end;
        }
    }
    return improved;
}
