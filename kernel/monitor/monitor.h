/* The interactive monitor, the same in the kernel and in hartwood-sim. */
#ifndef KERNEL_MONITOR_MONITOR_H
#define KERNEL_MONITOR_MONITOR_H

#include "kernel/lib/options.h"

/*
 * Reads commands with hartwood_read_byte until `quit` or the end of the input. Call it on CPU 0.
 * Returns false if a `check` or `stress` failed.
 */
bool monitor_run(const struct hartwood_options *options);

#endif
