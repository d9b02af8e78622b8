/* The first failure ends the program with status 1, and prints how it came about and its seed. */
#ifndef TESTS_EXPLORE_FAILURE_H
#define TESTS_EXPLORE_FAILURE_H

#include "tests/require.h"

_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Makes a crash or an endless loop a failure too, and names the scenario for the seed. */
void failure_watch(const char *scenario);

/* One line of the story. */
struct event {
    unsigned step, cpu;
    const char *what;
    const void *site; /* a return address, or NULL */
};

void failure_note(struct event event);

/* Drops the story and the console's text, for the next schedule. */
void failure_forget(void);

#endif
