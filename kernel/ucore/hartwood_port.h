/* The port for ucore, which has one CPU. hartwood_pmm.c defines the hooks that need the kernel. */
#ifndef HARTWOOD_UCORE_PORT_H
#define HARTWOOD_UCORE_PORT_H

#include "hartwood_bridge.h"

#include <hartwood/cpu.h>

extern struct hartwood_cpu_area hartwood_ucore_cpu;

static inline struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return &hartwood_ucore_cpu;
}

static inline void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
}

/* There is no other CPU to order against. */
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() __atomic_signal_fence(__ATOMIC_SEQ_CST)

#endif
