/* How a request is tried, and the steps that it takes before it fails. */
#ifndef MM_PAGES_REQUEST_H
#define MM_PAGES_REQUEST_H

#include "mm/pages/poison.h"
#include "mm/zones/search.h"

struct mm_cache;

struct mm_request {
    struct mm_need need;    /* for an object in a slab, that of the shortest slab */
    struct mm_cache *cache; /* for an object in a slab */
    size_t bytes;           /* for any object */
    const void *site;
};

/* Runs inside the gate or during a pause. NULL: it found no memory. */
typedef void *mm_attempt(struct mm_cpu *cpu, const struct mm_request *request);

/* Panics for hints that contradict each other, or the kind of memory asked for. */
_Noreturn void mm_bad_hints(unsigned flags);

SYNC_INLINE void mm_verify_hints(unsigned flags, bool for_object)
{
    if (SYNC_UNLIKELY((flags & MM_MOVABLE) && (for_object || (flags & MM_RECLAIMABLE))))
        mm_bad_hints(flags);
}

void *mm_escalate(mm_attempt *attempt, struct mm_request *request);

SYNC_INLINE void *mm_serve(mm_attempt *attempt, struct mm_request *request)
{
    const struct mm_section section = mm_enter(request->site);
    const bool injected = HARTWOOD_DEBUG && mm_debug_should_fail(section.cpu);
    void *const result = injected ? NULL : attempt(section.cpu, request);
    mm_leave(section);
    return result != NULL || injected ? result : mm_escalate(attempt, request);
}

/* For mm_init. */
void mm_forget_shrinker(void);

#endif
