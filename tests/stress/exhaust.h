#ifndef TESTS_STRESS_EXHAUST_H
#define TESTS_STRESS_EXHAUST_H

#include "tests/stress/crew.h"

/* The body of stress.exhaust, for CPU 0. Returns when the crew's time is up. */
void exhaust_together(struct crew *crew);

#endif
