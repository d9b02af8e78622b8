/* A port on which one thread plays each CPU in turn. meter.c watches its interrupts and pauses. */
#ifndef TESTS_HOST_LATENCY_HARTWOOD_PORT_H
#define TESTS_HOST_LATENCY_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

struct hartwood_cpu_area *hartwood_port_cpu(void);
unsigned long hartwood_port_irq_save(void);
void hartwood_port_irq_restore(unsigned long saved);
void hartwood_port_relax(unsigned long spins);
void hartwood_port_print(const char *text, size_t length);
_Noreturn void hartwood_port_panic(const char *message);

/* Only a pause needs the heavy fence. */
void meter_note_pause(void);
#define HARTWOOD_PORT_FENCE_LIGHT() ((void)0)
#define HARTWOOD_PORT_FENCE_HEAVY() meter_note_pause()

#endif
