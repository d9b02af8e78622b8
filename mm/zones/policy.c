#include "mm/zones/policy.h"

static const struct mm_policy *const policies[] = {
    [MM_BUDDY] = &mm_buddy,
    [MM_FIRST_FIT] = &mm_first_fit,
    [MM_BEST_FIT] = &mm_best_fit,
};

const struct mm_policy *mm_policy_of(enum mm_policy_id id)
{
    return (size_t)id < SYNC_COUNT_OF(policies) ? policies[id] : NULL;
}

const char *mm_policy_name(enum mm_policy_id policy)
{
    const struct mm_policy *const found = mm_policy_of(policy);
    return found != NULL ? found->name : NULL;
}
