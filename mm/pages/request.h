/* The steps that a request takes before it fails. */
#ifndef MM_PAGES_REQUEST_H
#define MM_PAGES_REQUEST_H

#include "mm/pages/attempt.h"
#include "mm/pages/poison.h"

/* Panics for hints that contradict each other, or the kind of memory asked for. */
_Noreturn void mm_bad_hints(unsigned flags);

SYNC_INLINE void mm_verify_hints(unsigned flags, bool for_object)
{
    if (SYNC_UNLIKELY((flags & MM_MOVABLE) && (for_object || (flags & MM_RECLAIMABLE))))
        mm_bad_hints(flags);
}

/* From outside the gate. All that a request knows is in `request` and on the stack. */
void *mm_serve(mm_attempt *attempt, struct mm_request *request);

#endif
