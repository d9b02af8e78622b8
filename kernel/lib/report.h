/* Reports that the boot log, the monitor and hartwood-sim share. They need a running allocator. */
#ifndef KERNEL_LIB_REPORT_H
#define KERNEL_LIB_REPORT_H

#include <stdint.h>

/* Prints a `zone` line for each zone, then the totals. */
void hartwood_print_zones(void);

#endif
