/*
 * The kernel's address space. Every call is safe on any hart, with interrupts on or off. A change
 * has reached every hart's TLB when its call returns. A call that returns false has changed
 * nothing.
 */
#ifndef KERNEL_VM_VM_H
#define KERNEL_VM_VM_H

#include "arch/riscv/sv39.h"

#include <hartwood/mm.h>

/*
 * These take whole pages of RAM between VMALLOC_START and IMAGE_START, and never make it
 * executable. They fail on any other request, and when there is no memory for a table. vm_map also
 * fails if any of the range is mapped, and vm_protect if any is not.
 */
bool vm_map(uintptr_t start, uint64_t physical, uint64_t size, enum sv39_access access);
bool vm_protect(uintptr_t start, uint64_t size, enum sv39_access access);
bool vm_unmap(uintptr_t start, uint64_t size);

/*
 * Maps newly allocated pages over a range that the caller owns, huge ones where it can; unmaps and
 * frees them. MM_MOVABLE is for vmalloc's addresses only.
 */
bool vm_populate(uintptr_t start, uint64_t size, unsigned mm_flags);
void vm_release(uintptr_t start, uint64_t size);

/* False if nothing is mapped. The unlocked one is for a fault, which may come under the lock. */
bool vm_lookup(uintptr_t address, struct sv39_mapping *mapping);
bool vm_lookup_unlocked(uintptr_t address, struct sv39_mapping *mapping);

#endif
