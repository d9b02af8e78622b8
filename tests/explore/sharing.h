/*
 * Which atomic words the CPUs share, learned from all of a scenario's schedules so far. If only one
 * CPU uses a word, or it never changes, an operation on it does the same before and after any work
 * of the others. A preemption just before it then adds nothing to one just after it.
 */
#ifndef TESTS_EXPLORE_SHARING_H
#define TESTS_EXPLORE_SHARING_H

#include <stdbool.h>
#include <stdint.h>

void sharing_forget(void);

/* Notes that the CPU is about to use the word, which holds `value`. Returns whether it is shared.
 */
bool sharing_note(unsigned cpu, const void *word, uint64_t value);

#endif
