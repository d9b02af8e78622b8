/* The sequences of calls that a page manager gets. */
#ifndef CHECK_PMM_PAGES_SCENARIOS_H
#define CHECK_PMM_PAGES_SCENARIOS_H

#include "tools/check-pmm/pages/model.h"

void replay(const void *plan);
/* Runs scenarios until one faults. `thorough` adds the long ones, and threads. */
enum fault run_scenarios(const struct layout *layout, unsigned features, bool thorough);

#endif
