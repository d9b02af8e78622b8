/* A stress that keeps every other online hart busy while the boot hart reads commands. */
#ifndef KERNEL_MONITOR_LOAD_H
#define KERNEL_MONITOR_LOAD_H

#include <stdbool.h>
#include <stdint.h>

/* Returns when each hart has made its first steps. */
void monitor_start_load(void);

/* Ends it and frees all that it held. Adds to *steps, and returns whether no contents changed. */
bool monitor_stop_load(uint64_t *steps);

#endif
