#ifndef TESTS_SUITE_EXHAUST_H
#define TESTS_SUITE_EXHAUST_H

#include "tests/suite/crew.h"

/* The body of stress.exhaust, for CPU 0. Returns when the crew's time is up. */
void exhaust_together(struct crew *crew);

#endif
