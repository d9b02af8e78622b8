/* Moving vmalloc's pages while other harts read and write them. */
#ifndef KERNEL_VM_MOVE_H
#define KERNEL_VM_MOVE_H

#include <hartwood/mm.h>

/* The `move` of struct mm_hooks. The second sets it, as the only hook. */
bool vm_move(struct mm_page *from, struct mm_page *to, size_t n, void *unused);
void vm_become_mover(void);

/*
 * The allocator moves a huge page only whole, into a free 2 MiB block. When there is none, this
 * gives single movable pages to whatever vmalloc has in the physical range [start, end).
 */
void vm_evacuate(uint64_t start, uint64_t end);

/* For a page fault: whether a move may have caused it, so that the access must be tried again. */
bool vm_wait_for_move(uintptr_t address);

#endif
