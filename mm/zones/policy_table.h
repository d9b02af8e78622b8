/* Each policy's struct, in the order of enum mm_policy_id. policy.c reads this list twice. */
POLICY(mm_buddy)
POLICY(mm_first_fit)
POLICY(mm_best_fit)
POLICY(mm_next_fit)
