/* Best-fit: the smallest free block that is large enough, and the lowest-addressed among equals. */
#include "mm/zones/fit.h"

static bool is_smaller(const struct mm_page *block, const struct mm_page *other)
{
    if (block->fit.pages != other->fit.pages)
        return block->fit.pages < other->fit.pages;
    return (uintptr_t)block < (uintptr_t)other;
}

const struct mm_policy mm_best_fit = {
    .name = "best-fit",
    .work = MM_FIT_WORK,
    .take = mm_fit_take,
    .give = mm_fit_give,
    .remove = mm_fit_remove,
    .largest = mm_fit_largest,
    .visit_blocks = mm_fit_visit_blocks,
    .check = mm_fit_check,
    .prefers = is_smaller,
};
