/* Where each CPU's stacks lie. Mapping them is left to kernel/smp/harts.c. */
#ifndef KERNEL_BASE_STACKS_H
#define KERNEL_BASE_STACKS_H

#include "arch/riscv/layout.h"

#include <stdbool.h>

/* Each CPU has two slots, with a stack at the top of each. All the rest is guard. */
#define STACK_SLOT       (256 * KIB)
#define STACK_SIZE       (32 * KIB)
#define FAULT_STACK_SIZE (8 * KIB)

static inline uintptr_t stack_slots_of(unsigned cpu)
{
    return STACKS_START + 2 * STACK_SLOT * cpu;
}

/* Whether `address` is in some hart's stack, or in the unmapped gap below one of this hart's. */
bool stacks_contain(uintptr_t address);
bool stacks_is_own_guard(uintptr_t address);

#endif
