/* The test suite that both the kernel and hartwood-sim run. */
#ifndef TESTS_SUITE_SUITE_H
#define TESTS_SUITE_SUITE_H

#include "kernel/lib/verdict.h"

/* A test passes unless a CHECK in it fails. A list of tests ends with a NULL name. */
struct test {
    const char *name;
    void (*run)(void);
};

/*
 * Runs the suite's tests and then `own_tests` (or NULL), as far as test= selects them, and prints
 * TAP. A test also fails if it loses a page or leaves mm_check false. Call it on CPU 0. The
 * caller prints the RESULT line. If the options ask for a load, that runs in place of the tests.
 */
enum hartwood_verdict suite_judge(const struct hartwood_options *options,
                                  const struct test *own_tests);

/* Whether it passed. A run in which every test was skipped has not, except for test=none. */
static inline bool suite_run(const struct hartwood_options *options, const struct test *own_tests)
{
    return suite_judge(options, own_tests) == HARTWOOD_PASSED;
}

/* Fails the running test, from any CPU, unless `condition` holds. Evaluates to `condition`. */
#define CHECK(condition) suite_check((condition), #condition, __FILE__, __LINE__)

void suite_fail(const char *text, const char *file, int line);

static inline bool suite_check(bool holds, const char *text, const char *file, int line)
{
    if (!holds)
        suite_fail(text, file, line);
    return holds;
}

/* Whether the running test has failed, so that a long loop can end early. */
bool suite_has_failed(void);

/* For a run without seed=. */
uint64_t suite_fresh_seed(void);

/* The options of this run, with the seed filled in. */
const struct hartwood_options *suite_options(void);
const char *suite_test_name(void);
bool suite_selects(const struct test *test);
bool suite_would_select(const struct hartwood_options *options, const char *name);

/* Marks the running test as one that does not apply to this machine. Return after calling it. */
void suite_skip(const char *reason);

#endif
