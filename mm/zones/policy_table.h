/* Each policy's struct, in the order of enum mm_policy_id. policy.c reads this list twice. */
MM_POLICY(mm_buddy)
MM_POLICY(mm_first_fit)
MM_POLICY(mm_best_fit)
MM_POLICY(mm_next_fit)
