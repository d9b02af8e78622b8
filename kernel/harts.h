/* Harts: their numbers and stacks, and starting and stopping them. The boot hart is CPU 0. */
#ifndef KERNEL_HARTS_H
#define KERNEL_HARTS_H

#include "arch/riscv/boot.h"
#include "kernel/lib/devicetree.h"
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
void harts_set_boot_hart(uint64_t hart_id);

/* Numbers the harts that can run the kernel, reports those past the limit, returns how many. */
unsigned harts_number(const struct hartwood_board *board, uint8_t nodes[HARTWOOD_MAX_CPUS]);

/* Gives each hart its stacks, and moves the boot hart onto its own, in kernel_hart_main. */
_Noreturn void harts_leave_boot_stack(void);

/* Starts the others, waits for them and reports. */
void harts_start(void);

/* A started hart's first call. It stops the hart again if CPU 0 has given up waiting for it. */
void harts_arrive(void);

uint64_t harts_online(void);
unsigned harts_count_online(void);

/* Both leave out the calling hart, and the second waits until the others have done it. */
void harts_interrupt(uint64_t cpus);
void harts_flush_tlbs(uint64_t cpus);

/* Whether `address` is in some hart's stack, or in the unmapped gap below one of this hart's. */
bool harts_is_stack(uintptr_t address);
bool harts_is_own_guard(uintptr_t address);

#endif
