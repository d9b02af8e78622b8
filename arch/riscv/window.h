/* Maps one range at a time with a fixed handful of tables, for when there is no allocator. */
#ifndef ARCH_RISCV_WINDOW_H
#define ARCH_RISCV_WINDOW_H

#include "arch/riscv/sv39.h"

/* Each end of a range needs at most a table for small pages and one for 2 MiB pages. */
struct riscv_window {
    uint64_t root[SV39_ENTRIES];
    uint64_t tables[4][SV39_ENTRIES];
} __attribute__((aligned(PAGE_SIZE)));

/*
 * Leaves exactly the pages of the physical range [start, end) in the direct map's addresses.
 * The window lies in the image. The caller flushes the TLB.
 */
void riscv_move_window(struct riscv_window *window, uint64_t start, uint64_t end);

#endif
