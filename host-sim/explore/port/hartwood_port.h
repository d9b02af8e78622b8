/* The explorer's port: each hook is a place where the schedule decides what happens next. */
#ifndef HOST_SIM_EXPLORE_HARTWOOD_PORT_H
#define HOST_SIM_EXPLORE_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

struct hartwood_cpu_area *hartwood_port_cpu(void);
unsigned long hartwood_port_irq_save(void);
void hartwood_port_irq_restore(unsigned long saved);
void hartwood_port_relax(unsigned long spins);
void hartwood_port_print(const char *text, size_t length);
_Noreturn void hartwood_port_panic(const char *message);

void cpus_before_atomic(const void *word, size_t size);
#define HARTWOOD_PORT_BEFORE_ATOMIC(word) cpus_before_atomic(word, sizeof(*(word)))

/* All CPUs share one thread. */
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() __atomic_signal_fence(__ATOMIC_SEQ_CST)

#endif
