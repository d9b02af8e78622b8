/* Memory that is contiguous only in the address space, and whose pages can therefore move. */
#ifndef KERNEL_VM_VMALLOC_H
#define KERNEL_VM_VMALLOC_H

#include "kernel/vm/vm.h"

/*
 * `size` bytes between two guard pages. Each whole 2 MiB gets one mapping if such a page is at
 * hand. The physical pages may change at any time. NULL: size is 0, or no memory.
 */
void *vmalloc(size_t size, unsigned mm_flags);

/* NULL is ignored. Panics on any other pointer that vmalloc did not return, or that is free. */
void vfree(void *address);

#endif
