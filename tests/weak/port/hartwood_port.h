/* The explorer's port, but with real fences. Atomic operations go through weak_builtins.h. */
#ifndef TESTS_WEAK_HARTWOOD_PORT_H
#define TESTS_WEAK_HARTWOOD_PORT_H

#include "tests/explore/port/hooks.h"
#include "tests/weak/fences.h"

#define HARTWOOD_PORT_FENCE_LIGHT() weak_fences->light()
#define HARTWOOD_PORT_FENCE_HEAVY() weak_fences->heavy()

#endif
