#include "kernel/base/stacks.h"

#include "kernel/base/cpus.h"

static bool is_guard(uintptr_t address)
{
    const uint64_t size = (address / STACK_SLOT) % 2 == 0 ? STACK_SIZE : FAULT_STACK_SIZE;
    return address % STACK_SLOT < STACK_SLOT - size;
}

bool stacks_is_own_guard(uintptr_t address)
{
    return address - stack_slots_of(this_cpu()) < 2 * STACK_SLOT && is_guard(address);
}

bool stacks_contain(uintptr_t address)
{
    extern const char riscv_boot_stacks[], riscv_boot_stacks_end[];
    /* The boot stacks are given back, so they count only for a hart that is on one. */
    if (address >= (uintptr_t)riscv_boot_stacks && address < (uintptr_t)riscv_boot_stacks_end)
        return (uintptr_t)__builtin_frame_address(0) >= IMAGE_START;
    return address >= STACKS_START && address < stack_slots_of(cpus_count()) && !is_guard(address);
}
