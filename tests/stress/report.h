/* The report of a load: a row for each CPU, and one for each zone. tests/stress/report.py reads it.
 */
#ifndef TESTS_STRESS_REPORT_H
#define TESTS_STRESS_REPORT_H

#include "tests/stress/plan.h"

/* Notes the allocator's counters, so that the report counts only what follows. */
void report_begin(void);

/* Call it while the workers still hold their blocks, so that the zones show what the load did. */
void report_print(const struct crew *crew, const struct plan *plan, uint64_t nanoseconds);

#endif
