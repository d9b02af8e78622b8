#include "mm/zones/pool.h"

#define MM_POLICY(name) extern const struct mm_policy name;
#include "mm/zones/policy_table.h"
#undef MM_POLICY

static const struct mm_policy *const policies[] = {
#define MM_POLICY(name) &(name),
#include "mm/zones/policy_table.h"
#undef MM_POLICY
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
