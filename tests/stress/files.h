/* The workload `files`, which is also the test stress.files. */
#ifndef TESTS_STRESS_FILES_H
#define TESTS_STRESS_FILES_H

#include "tests/stress/crew.h"

/* As in struct workload. */
void step_files(struct worker *worker);
const char *begin_files(struct crew *crew);
void end_files(struct crew *crew);

/* The test's body, for CPU 0, between begin_files and end_files. */
void live_off_files(struct crew *crew);

#endif
