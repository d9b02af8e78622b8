/* What load= can give a CPU to do. docs/stress.md shows how to add a workload. */
#ifndef TESTS_STRESS_WORKLOADS_H
#define TESTS_STRESS_WORKLOADS_H

#include "tests/stress/crew.h"

struct workload {
    const char *name;
    const char *summary;
    worker_step *step; /* repeated on each of its CPUs */

    /* Optional, and called once on CPU 0, even if several workloads of the load name them. */
    const char *(*begin)(struct crew *crew); /* NULL, or why the load cannot run */
    void (*end)(struct crew *crew);          /* after the report, if `begin` has succeeded */
};

/* The first is `idle`, and a NULL name ends them. */
extern const struct workload workloads[];

#endif
