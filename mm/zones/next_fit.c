/*
 * Next-fit: as first-fit, but a search starts where the last run ended and then wraps around. The
 * chunk that has that place counts as the first, and is cut from its start as any other is.
 */
#include "mm/zones/fit.h"

static struct mm_run take_next(struct mm_pool *pool, size_t n, size_t align, size_t runs)
{
    struct mm_run run = mm_fit_take_above(pool, pool->rover, n, align, runs);
    if (run.pages == 0)
        run = mm_fit_take(pool, n, align, runs);
    /* Blocks that leave for hinted memory would drag the small runs all over the zone. */
    if (run.pages != 0 && (pool->textbook || align < MM_BLOCK_PAGES))
        pool->rover = (uintptr_t)(run.first + run.pages);
    return run;
}

const struct mm_policy mm_next_fit = {
    .name = "next-fit",
    .prefers = mm_fit_is_lower,
    .take = take_next,
    MM_FIT_CALLS,
};
