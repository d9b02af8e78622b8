/* Mistakes committed on purpose, to show what reports them. docs/debugging.md lists the kinds. */
#ifndef TESTS_SUITE_MISUSE_H
#define TESTS_SUITE_MISUSE_H

#include <stdbool.h>

/*
 * Call it on CPU 0, with interrupts on. A mistake that is noticed panics. Returns true if it went
 * unnoticed, and false if there is no such kind.
 */
bool suite_commit_misuse(const char *kind);

#endif
