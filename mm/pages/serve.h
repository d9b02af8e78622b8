/* The steps that a request takes before it fails. */
#ifndef MM_PAGES_SERVE_H
#define MM_PAGES_SERVE_H

#include "mm/pages/attempt.h"
#include "mm/pages/poison.h"

#define MM_HINT_FLAGS (MM_MOVABLE | MM_RECLAIMABLE)

/* The flags that matter only after a miss, so a call that has them can still be a hit. */
#define MM_MISS_FLAGS (MM_TRY | MM_INSIST | MM_RESERVE)

SYNC_INLINE unsigned mm_hint_of(unsigned flags)
{
    return (flags & MM_HINT_FLAGS) / MM_MOVABLE;
}

_Static_assert(MM_RECLAIMABLE / MM_MOVABLE == MM_MOBILITY_RECLAIMABLE, "hints are mobilities");

/* Panics for hints that contradict each other, or the kind of memory asked for. */
struct mm_terms mm_terms_of(unsigned flags, bool for_object);

/* From outside the gate. All that a request knows is in `request` and on the stack. */
void *mm_serve(mm_attempt *attempt, struct mm_request *request);

#endif
