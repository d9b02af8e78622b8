/* The sequences of calls that a page manager gets. */
#ifndef CHECK_PMM_PAGES_SCENARIOS_H
#define CHECK_PMM_PAGES_SCENARIOS_H

#include "host-sim/check-pmm/pages/model.h"

struct plan {
    const struct call *calls;
    size_t count;
};

void replay(const void *plan);
uint64_t next_random(uint64_t *state);
/* Runs scenarios until one faults. `thorough` adds the long ones, and threads. */
enum fault run_scenarios(const struct layout *layout, unsigned features, bool thorough);

#endif
