/* The port for threads, but with hooks that time how long interrupts would be off. */
#ifndef TOOLS_BENCH_INTERRUPTS_HARTWOOD_PORT_H
#define TOOLS_BENCH_INTERRUPTS_HARTWOOD_PORT_H

#define hartwood_port_irq_save    untimed_irq_save
#define hartwood_port_irq_restore untimed_irq_restore
#include "host-sim/port/hartwood_port.h"
#undef hartwood_port_irq_save
#undef hartwood_port_irq_restore

unsigned long hartwood_port_irq_save(void);
void hartwood_port_irq_restore(unsigned long saved);

#endif
