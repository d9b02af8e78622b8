/* A trial is one experiment in a child process, so that nothing it does outlives it. */
#ifndef CHECK_PMM_TRIAL_TRIAL_H
#define CHECK_PMM_TRIAL_TRIAL_H

#include "tools/check-pmm/trial/outcome.h"

/* Runs `body` in a child, and leaves the result in `outcome`. Crashes and loops become faults. */
enum fault trial_run(struct range range, void (*body)(const void *), const void *argument);

#endif
