/* Which harts the kernel runs on, by CPU number, and how to reach them. The boot hart is CPU 0. */
#ifndef KERNEL_BASE_CPUS_H
#define KERNEL_BASE_CPUS_H

#include "arch/riscv/boot.h"
#include "kernel/lib/machine.h"
#include "sync/atomic.h"

static inline unsigned this_cpu(void)
{
    return (unsigned)(hartwood_port_cpu() - kernel_cpu_areas);
}

/* Sets of CPUs are words with a bit for each. */
static inline uint64_t cpu_bit(unsigned cpu)
{
    return (uint64_t)1 << cpu;
}

/* First of all, so that a panic can name its hart. */
void cpus_set_boot_hart(uint64_t hart_id);

/* Gives a hart the next number, and returns that. Only before the other harts start. */
unsigned cpus_add(uint64_t hart_id);
unsigned cpus_count(void);

/* Only these get work, interrupts and shootdowns. A hart sets and clears its own bit. */
uint64_t cpus_online(void);
void cpus_set_online(bool online);

static inline bool cpus_is_other_online(unsigned cpu)
{
    return cpu != this_cpu() && hartwood_cpu_is_online(cpu);
}

/* Both leave out the calling hart, and the second waits until the others have done it. */
void cpus_interrupt(uint64_t cpus);
void cpus_flush_tlbs(uint64_t cpus);

#endif
