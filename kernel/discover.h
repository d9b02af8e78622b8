/* What the kernel finds out about the machine. The boot hart writes it before the others start. */
#ifndef KERNEL_DISCOVER_H
#define KERNEL_DISCOVER_H

#include "kernel/lib/devicetree.h"
#include "kernel/lib/options.h"

struct machine {
    uint64_t tree; /* physical */
    struct hartwood_board board;
    struct hartwood_memmap map;
    struct hartwood_options options;
};

extern struct machine machine;

/* Fills `machine` and prints it, or halts with the reason. Needs the early map. */
void discover_machine(uint64_t tree);

#endif
