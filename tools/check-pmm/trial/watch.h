/* In the child: watches each call into the file under test, and ends the trial. */
#ifndef CHECK_PMM_TRIAL_WATCH_H
#define CHECK_PMM_TRIAL_WATCH_H

#include "tools/check-pmm/trial/hooks.h"
#include "tools/check-pmm/trial/outcome.h"

extern bool watch_impatient;       /* give up on a call much sooner; for shrinking a known loop */
extern uint64_t watch_start_steps; /* allowed on top to a slow init_memmap, and to a check */
extern bool watch_mends_lists;     /* a list_add that would link an entry to itself does nothing */
extern void (*watch_on_fault)(void); /* if not NULL, it may add to the outcome of a failing trial */

/* These two bracket each call. */
void watch_enter(const char *function);
void watch_leave(void);
void watch_add_steps(unsigned count);
PRINTF(2) _Noreturn void watch_fail(enum fault fault, const char *format, ...);
_Noreturn void watch_finish(void);

#endif
