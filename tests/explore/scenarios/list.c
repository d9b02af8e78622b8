#include "tests/explore/scenarios/list.h"

const struct scenario *const scenarios[] = {ALLOCATOR_SCENARIOS(SCENARIO_ENTRY) NULL};
