#include "tests/explore/scenarios/list.h"

extern const struct scenario job_queue, page_tables;

const struct scenario *const scenarios[] = {
    &job_queue,
    &page_tables,
    ALLOCATOR_SCENARIOS(SCENARIO_ENTRY) NULL,
};
