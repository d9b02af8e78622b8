/* Moving vmalloc's pages while other harts read and write them. */
#ifndef KERNEL_VM_MOVE_H
#define KERNEL_VM_MOVE_H

#include <stdbool.h>
#include <stdint.h>

/* Makes the allocator call this file when it wants a page moved. */
void vm_become_mover(void);

/*
 * The allocator moves single pages only. This gives other frames to whatever vmalloc has in the
 * physical range [start, end), huge pages included. Those that land in the range again are movable.
 */
void vm_evacuate(uint64_t start, uint64_t end);

/* For a page fault: whether a move may have caused it, so that the access must be tried again. */
bool vm_wait_for_move(uintptr_t address);

#endif
