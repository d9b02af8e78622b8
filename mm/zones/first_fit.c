/* First-fit: the lowest-addressed chunk that is large enough. */
#include "mm/zones/fit.h"

const struct mm_policy mm_first_fit = {
    .name = "first-fit",
    .prefers = mm_fit_is_lower,
    .take = mm_fit_take,
    MM_FIT_CALLS,
};
