/* Tells an init_memmap that is slow from one that never ends, and fits the ranges to its pace. */
#ifndef CHECK_PMM_PAGES_PACE_H
#define CHECK_PMM_PAGES_PACE_H

#include "tools/check-pmm/trial/outcome.h"

struct pace {
    size_t divisor;        /* of the size of each range; 1 unless init_memmap is slow */
    uint64_t course_steps; /* if it is slow: about what it takes for the course's range */
    uint64_t growth;       /* ... and how many times as long it takes for twice the pages */
};

struct pace pace_measure(void); /* of the current manager */
struct range pace_fit(const struct pace *pace, struct range range);

#endif
