/* The explorer's port: the schedule also decides before each atomic operation. */
#ifndef TESTS_EXPLORE_HARTWOOD_PORT_H
#define TESTS_EXPLORE_HARTWOOD_PORT_H

#include "tests/explore/port/hooks.h"

void strong_before_atomic(const void *word, size_t size);
#define HARTWOOD_PORT_BEFORE_ATOMIC(word) strong_before_atomic(word, sizeof(*(word)))

/* All CPUs share one thread. */
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() __atomic_signal_fence(__ATOMIC_SEQ_CST)

#endif
