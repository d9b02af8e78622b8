/* The six hooks of the port. Each is a place where the schedule decides what happens next. */
#ifndef TESTS_EXPLORE_HOOKS_H
#define TESTS_EXPLORE_HOOKS_H

#include <hartwood/cpu.h>

struct hartwood_cpu_area *hartwood_port_cpu(void);
unsigned long hartwood_port_irq_save(void);
void hartwood_port_irq_restore(unsigned long saved);
void hartwood_port_relax(unsigned long spins);
void hartwood_port_print(const char *text, size_t length);
_Noreturn void hartwood_port_panic(const char *message);

#endif
