/*
 * Every trial starts a fresh manager, and a check has about a hundred trials. An init_memmap that
 * walks a list for each page takes seconds for the course's range, so it gets smaller ranges.
 */
#include "tools/check-pmm/pages/pace.h"

#include "tools/check-pmm/pages/model.h"
#include "tools/check-pmm/trial/watch.h"

#define QUICK_STEPS     30000000U /* what one start may take */
#define LARGEST_DIVISOR 32U       /* which leaves about 1,000 pages */

static void play_nothing(const void *unused)
{
    (void)unused;
}

/* A start that ends in any other fault counts as quick, since the trials will report that. */
static uint64_t steps_to_start(size_t divisor)
{
    const struct layout layout = {
        .range = {.first = COURSE_START, .count = COURSE_PAGES / divisor}};
    const enum fault fault = model_run(&layout, ALL_FEATURES, play_nothing, NULL);
    if (fault == ENDLESS && outcome->stage == IN_INIT_MEMMAP)
        return UINT64_MAX;
    return fault == NO_FAULT ? max_size(outcome->steps, 1) : 1;
}

struct pace pace_measure(void)
{
    const struct pace quick = {.divisor = 1};
    if (steps_to_start(1) <= QUICK_STEPS)
        return quick;
    size_t divisor = LARGEST_DIVISOR;
    uint64_t steps = steps_to_start(divisor), twice = steps;
    while (twice != UINT64_MAX && (twice = steps_to_start(divisor / 2)) <= QUICK_STEPS) {
        divisor /= 2;
        steps = twice;
    }
    /* Its cost leaps with the size, instead of growing: that is a loop which does not end. */
    if (twice == UINT64_MAX || twice / steps > 8)
        return quick;
    struct pace pace = {divisor, twice, (twice + steps / 2) / steps};
    for (size_t rest = divisor / 2; rest > 1; rest /= 2)
        pace.course_steps *= pace.growth;
    return pace;
}

struct range pace_fit(const struct pace *pace, struct range range)
{
    range.count /= pace->divisor;
    if (range.gap != 0)
        range.gap = range.first + (range.gap - range.first) / pace->divisor;
    return range;
}
