/* The port for RISC-V in M-mode. <hartwood/port.h> describes the hooks. */
#ifndef EXAMPLE_HARTWOOD_PORT_H
#define EXAMPLE_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

#ifdef __cplusplus
extern "C" {
#endif

extern struct hartwood_cpu_area hart_areas[];

static inline struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    unsigned long hart;
    __asm__ volatile("csrr %0, mhartid" : "=r"(hart));
    return &hart_areas[hart];
}

static inline unsigned long hartwood_port_irq_save(void)
{
    unsigned long status;
    __asm__ volatile("csrrci %0, mstatus, 8" : "=r"(status) : : "memory");
    return status & 8; /* MIE */
}

static inline void hartwood_port_irq_restore(unsigned long saved)
{
    __asm__ volatile("csrs mstatus, %0" : : "r"(saved) : "memory");
}

static inline void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
}

void hartwood_port_print(const char *text, size_t length);
__attribute__((noreturn)) void hartwood_port_panic(const char *message);

#ifdef __cplusplus
}
#endif

#endif
