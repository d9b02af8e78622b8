/* The policies, by their public ids. */
#ifndef MM_ZONES_POLICY_H
#define MM_ZONES_POLICY_H

#include "mm/zones/pool.h"

/* NULL for an unknown id. */
const struct mm_policy *mm_policy_of(enum mm_policy_id id);

#endif
