/* The stress that the user shapes with load=, bytes=, pages=, live= and calls=. */
#ifndef TESTS_STRESS_LOAD_H
#define TESTS_STRESS_LOAD_H

#include <stdbool.h>

#define LOAD_DEFAULT "mixed"

/* Runs the load of suite_options() and prints its report. False: it has said why it cannot run. */
bool load_run(void);

#endif
