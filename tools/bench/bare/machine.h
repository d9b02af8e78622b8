/* One hart of QEMU's virt machine, with no firmware and the MMU off, on the kernel's own port. */
#ifndef TOOLS_BENCH_BARE_MACHINE_H
#define TOOLS_BENCH_BARE_MACHINE_H

#include <hartwood/setup.h>

#define BARE_RAM_START 0x80000000UL
#define BARE_RAM_BYTES (4UL << 30) /* as bare.py gives it */

/* The program. The machine stops when it returns. */
void bare_main(void);

/* Where the program ends and free memory begins, on a 2 MiB boundary. */
uint64_t bare_free_start(void);

/* Starts the allocator afresh on that range, with its default zones. NULL, or why it did not. */
const char *bare_start_allocator(uint64_t start, uint64_t stop);

#endif
