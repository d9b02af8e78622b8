/* What the kernel finds out about the machine. The boot hart writes it before the others start. */
#ifndef KERNEL_SURVEY_H
#define KERNEL_SURVEY_H

#include "kernel/discover/devicetree.h"
#include "kernel/lib/options.h"

struct machine {
    uint64_t tree; /* physical */
    struct hartwood_board board;
    struct hartwood_memmap map;
    struct hartwood_options options;
};

extern struct machine machine;

/* Fills `machine` and prints it, or halts with the reason. Needs the early map. */
void survey_machine(uint64_t tree);

#endif
