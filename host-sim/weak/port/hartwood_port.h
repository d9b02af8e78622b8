/* The explorer's port, but with real fences. Atomic operations go through weak_builtins.h. */
#ifndef HOST_SIM_WEAK_HARTWOOD_PORT_H
#define HOST_SIM_WEAK_HARTWOOD_PORT_H

#include "host-sim/explore/port/hooks.h"
#include "host-sim/weak/fences.h"

#define HARTWOOD_PORT_FENCE_LIGHT() weak_fences->light()
#define HARTWOOD_PORT_FENCE_HEAVY() weak_fences->heavy()

#endif
