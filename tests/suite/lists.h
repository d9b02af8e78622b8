/* The suite's tests, a list for each file. suite.c gives their order. */
#ifndef TESTS_SUITE_LISTS_H
#define TESTS_SUITE_LISTS_H

#include "tests/suite/suite.h"

extern const struct test sync_tests[];
extern const struct test policy_tests[];
extern const struct test page_tests[];
extern const struct test zone_tests[];
extern const struct test object_tests[];
extern const struct test named_tests[];
extern const struct test cache_tests[];
extern const struct test request_tests[];
extern const struct test fit_tests[];
extern const struct test pressure_tests[];
extern const struct test space_tests[];
extern const struct test mobility_tests[];
extern const struct test compaction_tests[];
extern const struct test run_tests[];
extern const struct test shrinking_tests[];
extern const struct test watermark_tests[];
extern const struct test hit_tests[];
extern const struct test stats_tests[];
extern const struct test fault_tests[];
extern const struct test stress_tests[];

#endif
