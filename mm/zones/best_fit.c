/* Best-fit: the smallest chunk that is large enough, and the lowest-addressed among equals. */
#include "mm/zones/fit.h"

static bool is_smaller(const struct mm_page *chunk, const struct mm_page *other)
{
    if (chunk->fit.pages != other->fit.pages)
        return chunk->fit.pages < other->fit.pages;
    return mm_fit_is_lower(chunk, other);
}

const struct mm_policy mm_best_fit = {
    .name = "best-fit",
    .prefers = is_smaller,
    .take = mm_fit_take,
    MM_FIT_CALLS,
};
