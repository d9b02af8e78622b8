/* Makes a trial's calls to an object allocator, and judges the answers. */
#ifndef CHECK_PMM_OBJECTS_MODEL_H
#define CHECK_PMM_OBJECTS_MODEL_H

#include "tools/check-pmm/objects/subject.h"
#include "tools/check-pmm/trial/outcome.h"

struct rules {
    const struct subject *subject;
    bool any_alignment; /* that fault is known already */
    bool may_refuse;    /* NULL is no fault, because it is not yet known which sizes are served */
    bool has_pool;     /* it serves objects from an array, which may be full while pages are free */
    bool zeroed_pages; /* to see whether a fault comes from the junk in a new page */
    /* If not NULL, the damage in this outcome is to stop the trial at the line that does it. */
    const struct outcome *damage;
};

/* A trial in which `body` makes its calls to a fresh allocator. */
enum fault objects_run(const struct rules *new_rules, void (*body)(const void *),
                       const void *argument);
/* "page 870 + 32", or what else the address is. The next call overwrites the text. */
const char *objects_describe(size_t address);

/* For the body. */

size_t objects_alloc(size_t size); /* the allocation's id, or NO_PAGE */
void objects_free(size_t id);
void objects_limit(size_t pages); /* as source_limit */
void objects_replay(const void *plan);

#endif
