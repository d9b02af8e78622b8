/* Reads load= into a workload for each CPU. */
#ifndef TESTS_STRESS_PLAN_H
#define TESTS_STRESS_PLAN_H

#include "tests/stress/workloads.h"

struct plan {
    const struct workload *of_cpu[HARTWOOD_MAX_CPUS]; /* `idle` if it was not named or is offline */
};

/* False, after printing the cause, if `load` is malformed or does not fit this machine. */
bool plan_read(struct plan *plan, const char *load);

/* Prints an error that names the load and the cause, and returns false. */
__attribute__((format(printf, 2, 3))) bool plan_refuse(const char *load, const char *format, ...);

/* Lists the workloads and the policies. */
void plan_print_choices(void);

#endif
