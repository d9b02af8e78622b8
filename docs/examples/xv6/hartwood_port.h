/* The port for xv6-riscv; it goes into kernel/. <hartwood/port.h> describes the hooks. */
#ifndef XV6_HARTWOOD_PORT_H
#define XV6_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

/* As in xv6's defs.h, which cannot be included alone. */
int cpuid(void);
void consputc(int character);
void panic(char *message) __attribute__((noreturn));

extern struct hartwood_cpu_area kalloc_cpus[];

static inline struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return &kalloc_cpus[cpuid()];
}

/* These nest with push_off and pop_off, because they put back the state that they found. */
static inline unsigned long hartwood_port_irq_save(void)
{
    unsigned long status;
    __asm__ volatile("csrrci %0, sstatus, 2" : "=r"(status) : : "memory");
    return status & 2; /* SIE */
}

static inline void hartwood_port_irq_restore(unsigned long saved)
{
    __asm__ volatile("csrs sstatus, %0" : : "r"(saved) : "memory");
}

static inline void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
}

static inline void hartwood_port_print(const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++)
        consputc(text[i]);
}

static inline __attribute__((noreturn)) void hartwood_port_panic(const char *message)
{
    panic((char *)message);
}

#endif
