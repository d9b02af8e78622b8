/* The explorer's port: the schedule also decides before each atomic operation. */
#ifndef TESTS_EXPLORE_HARTWOOD_PORT_H
#define TESTS_EXPLORE_HARTWOOD_PORT_H

#include "tests/explore/port/hooks.h"

#include <stdbool.h>

/* Most atomic operations are those of the checks after a schedule, which need no call. */
extern bool strong_cpus_run;
void strong_before_atomic(const void *word, size_t size);
#define HARTWOOD_PORT_BEFORE_ATOMIC(word)                                                          \
    (strong_cpus_run ? strong_before_atomic(word, sizeof(*(word))) : (void)0)

/* All CPUs share one thread. */
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() __atomic_signal_fence(__ATOMIC_SEQ_CST)

#endif
