/* The words for a fault of an object allocator. */
#ifndef CHECK_PMM_OBJECTS_REPORT_H
#define CHECK_PMM_OBJECTS_REPORT_H

#include "tools/check-pmm/objects/subject.h"
#include "tools/check-pmm/trial/outcome.h"

struct object_finding {
    struct outcome *outcome;
    size_t smallest, largest; /* of the sizes that show it alone; 0 if it takes several */
    bool needs_junk;          /* it goes away if new pages are zeroed */
};

void objects_report(size_t number, const struct object_finding *finding,
                    const struct subject *subject);

#endif
