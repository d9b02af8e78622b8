/*
 * What the misuse_*.c files share. Each mistake is a function named after its kind, and makes its
 * own calls to the allocator, since the tests compare a report's places with these lines.
 */
#ifndef TESTS_SUITE_MISUSE_KINDS_H
#define TESTS_SUITE_MISUSE_KINDS_H

#include "kernel/lib/machine.h"
#include "tests/suite/suite.h"

extern const struct test page_misuses[], object_misuses[], damage_misuses[], lock_misuses[];

/* Prints the address that the report must name, and returns it. */
void *misuse_announce(void *address);

/* Runs a job on the next CPU that is online, and waits for it. */
void misuse_on_other_cpu(hartwood_job *job, void *arg);

#endif
