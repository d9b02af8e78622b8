/* What an object allocator is tried with, and in which order. */
#ifndef CHECK_PMM_OBJECTS_JUDGE_H
#define CHECK_PMM_OBJECTS_JUDGE_H

#include "tools/check-pmm/objects/subject.h"

/* The checker's exit statuses. With 2 it has failed itself. */
enum objects_verdict {
    OBJECTS_PASS = 0,
    OBJECTS_FAIL = 1,
    OBJECTS_NEVER_STARTED = 3, /* the first request fails, perhaps for want of an init function */
    OBJECTS_ON_BAD_PAGES = 4,  /* it is bound to a manager that is at fault itself */
};

/* Checks the allocator and prints the report. */
enum objects_verdict judge_objects(const struct subject *subject);

#endif
