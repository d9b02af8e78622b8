/* A fault of a page manager, with what is likely to have caused it. */
#ifndef CHECK_PMM_PAGES_FINDING_H
#define CHECK_PMM_PAGES_FINDING_H

#include "tools/check-pmm/trial/outcome.h"

enum cause {
    UNKNOWN_CAUSE,
    IN_OWN_CHECK,
    ROUNDED_DOWN,
    ROUNDED_UP,
    FAILED_SEARCH,
    LARGE_REQUEST,
    SELF_LINK,
    INSERT_WITHOUT_BREAK,
    REF_NOT_CLEARED,
    DATA_IN_DESCRIPTORS,
    IN_MERGE,
    MERGE_NOT_LISTED,
    ORDERS_NOT_COMPARED,
    ODD_REQUEST,
    ODD_RANGE,
    LAID_OUT_FROM_BASE,
    UNALIGNED_RANGE,
};

struct finding {
    struct outcome *outcome;
    enum cause cause;
};

#endif
