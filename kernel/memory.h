/* Hands the machine's memory to the allocator: most of it at the start, and some later. */
#ifndef KERNEL_MEMORY_H
#define KERNEL_MEMORY_H

#include <hartwood/setup.h>

/* Starts the allocator, or halts with the reason. It keeps up to `aside` bytes out of it. */
void memory_start(uint64_t aside);

/* What it kept out, for a test that adds memory. Empty on a small machine, and at a second call. */
struct mm_range memory_take_aside(void);

/* Gives back what only the boot needed. Call it once the harts have started, on a new stack. */
void memory_end_boot(void);

/* The first range at or above `from` of what mem= held back. */
bool memory_next_spare(uint64_t from, struct mm_range *range);

#endif
