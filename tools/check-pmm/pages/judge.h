/* What a page manager is tried with, in which order, and how a cause is found. */
#ifndef CHECK_PMM_PAGES_JUDGE_H
#define CHECK_PMM_PAGES_JUDGE_H

#include <stdbool.h>

/* Checks the current manager, prints the report and returns whether it passed. */
bool judge_manager(const char *variable);
/* Whether the current manager is right enough for an object allocator to be checked on it. */
bool judge_is_sound(void);

#endif
