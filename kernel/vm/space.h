/* The kernel's page tables and their lock, for the files of kernel/vm/ and for starting harts. */
#ifndef KERNEL_VM_SPACE_H
#define KERNEL_VM_SPACE_H

#include "arch/riscv/sv39.h"

#define HUGE_PAGE_SIZE (2 * MIB)

extern struct sv39_space vm_space; /* guarded by vm_lock */

/* Holds off every change and shootdown. */
unsigned long vm_lock(void);
void vm_unlock(unsigned long saved);

/* Under the lock: when it returns, no hart's TLB holds an entry from before. */
void vm_shoot_down(void);

/* Ends a change: shoots down, unlocks, and then frees the pages that were retired. */
void vm_flush_and_unlock(unsigned long saved);

#endif
