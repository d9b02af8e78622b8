/* Starting and stopping harts. */
#ifndef KERNEL_SMP_HARTS_H
#define KERNEL_SMP_HARTS_H

#include "kernel/discover/devicetree.h"

/* Numbers the harts that can run the kernel, reports those past the limit, returns how many. */
unsigned harts_number(const struct hartwood_board *board, uint8_t nodes[HARTWOOD_MAX_CPUS]);

/* Gives each hart its stacks, and moves the boot hart onto its own, in kernel_hart_main. */
_Noreturn void harts_leave_boot_stack(void);

/* Starts the others, waits for them, and reports those that are left out. */
void harts_start(void);

/* A started hart's first call. It stops the hart again if CPU 0 has given up waiting for it. */
void harts_arrive(void);

#endif
