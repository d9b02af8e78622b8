/* No false out-of-memory: how a request is tried, and tried again with every cache taken back. */
#ifndef MM_PAGES_REQUEST_H
#define MM_PAGES_REQUEST_H

#include "mm/pages/poison.h"

struct mm_request {
    struct mm_cache *cache; /* for an object from a slab */
    size_t size;            /* pages for mm_alloc_pages, else bytes */
    size_t align;           /* pages */
    unsigned flags;
    const void *site;
};

/* Runs inside the gate or during a pause. NULL: it found no memory. */
typedef void *mm_attempt(struct mm_cpu *cpu, const struct mm_request *request);

/* How the layer above gives back what it caches. mm_init sets them. */
struct mm_object_drains {
    void (*of_cpu)(struct mm_cpu *cpu);
    void (*shared)(struct mm_cpu *self);
};

extern struct mm_object_drains mm_object_drains;

void *mm_reclaim_and_retry(mm_attempt *attempt, struct mm_request request);

ALWAYS_INLINE void *mm_serve(mm_attempt *attempt, struct mm_request request)
{
    const struct mm_section section = mm_enter(request.site);
    const bool injected = HARTWOOD_DEBUG && mm_debug_should_fail(section.cpu);
    void *const result = injected ? NULL : attempt(section.cpu, &request);
    mm_leave(section);
    return result != NULL || injected ? result : mm_reclaim_and_retry(attempt, request);
}

#endif
