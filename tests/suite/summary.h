/* The screen that ends a run of the suite: the machine, its allocator, and the tests by group. */
#ifndef TESTS_SUITE_SUMMARY_H
#define TESTS_SUITE_SUMMARY_H

enum summary_outcome {
    SUMMARY_PASSED,
    SUMMARY_FAILED,
    SUMMARY_SKIPPED,
};

void summary_count(const char *test_name, enum summary_outcome outcome);

/* Prints TAP comments, and forgets the tests that were counted. */
void summary_print(void);

#endif
