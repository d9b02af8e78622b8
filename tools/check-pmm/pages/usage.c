#include "tools/check-pmm/pages/usage.h"

#include "tools/check-pmm/pages/scenarios.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdio.h>

/* A buddy may have a largest order, but with one below this it hardly has to split or merge. */
#define REQUIRED_RUN 64U
#define LOAD_RUN     32U /* the longest request of the load that fills memory */

static size_t longest_block(const struct layout *layout)
{
    size_t longest = 0;
    for (size_t i = 0; i < layout->block_count; i++)
        longest = max_size(longest, layout->blocks[i].count);
    return longest;
}

struct outcome *usage_judge_longest(const struct layout *layout)
{
    const size_t longest = longest_block(layout);
    if (longest >= REQUIRED_RUN || layout->capacity < layout->range.count / 2)
        return NULL;
    const struct layout bare = {.range = layout->range};
    for (size_t n = longest + 1; n <= REQUIRED_RUN; n++) {
        const struct plan plan = {&(struct call){.n = n}, 1};
        const enum fault fault = model_run(&bare, PLAIN_FEATURES & ~COUNTING, replay, &plan);
        if (fault == NO_FAULT && outcome->calls[0].page != NO_PAGE)
            continue;
        if (fault != NO_FAULT && fault != PANIC)
            return NULL; /* the survey has found that */
        outcome->fault = SHORT_RUNS;
        outcome->function = NULL;
        snprintf(outcome->detail, sizeof(outcome->detail),
                 "alloc_pages(%zu) %s with all %zu pages free, so the longest request that it "
                 "serves is %zu page%s. A manager must serve at least %u contiguous pages.",
                 n, fault == PANIC ? "panicked" : "returned NULL", layout->capacity, n - 1,
                 n == 2 ? "" : "s", REQUIRED_RUN);
        return outcome_copy();
    }
    return NULL;
}

/* Two requests for each free, until one is refused. */
static void fill(const void *unused)
{
    (void)unused;
    static size_t live[MAX_CALLS];
    uint64_t random = 1;
    for (size_t count = 0, call = 1;; call++) {
        if (call % 3 == 0) {
            size_t *const slot = &live[next_random(&random) % count];
            model_free(*slot);
            *slot = live[--count];
        } else if ((live[count++] = model_alloc(1 + next_random(&random) % LOAD_RUN)) == NO_PAGE) {
            watch_finish();
        }
    }
}

void usage_report(const struct layout *layout)
{
    if (model_run(layout, ALL_FEATURES, fill, NULL) != NO_FAULT || outcome->cut_short)
        return;
    size_t held = 0;
    for (const struct call *call = outcome->calls; call < outcome->calls + outcome->call_count;
         call++) {
        if (call->page != NO_PAGE)
            held = call->kind == ALLOC ? held + call->n : held - call->n;
    }
    printf("memory:    requests of 1 to %u pages fill %zu%% of the range before one is refused\n",
           LOAD_RUN, 100 * held / layout->range.count);
}
