/* First-fit: the lowest-addressed free block that is large enough. */
#include "mm/zones/fit.h"

static bool is_lower(const struct mm_page *block, const struct mm_page *other)
{
    return (uintptr_t)block < (uintptr_t)other;
}

const struct mm_policy mm_first_fit = {
    .name = "first-fit",
    .work = MM_FIT_WORK,
    .take = mm_fit_take,
    .give = mm_fit_give,
    .remove = mm_fit_remove,
    .largest = mm_fit_largest,
    .visit_blocks = mm_fit_visit_blocks,
    .check = mm_fit_check,
    .prefers = is_lower,
};
