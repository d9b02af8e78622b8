/* The interactive monitor, the same in the kernel and in hartwood-sim. */
#ifndef KERNEL_MONITOR_MONITOR_H
#define KERNEL_MONITOR_MONITOR_H

#include "kernel/lib/verdict.h"
#include "kernel/monitor/hotplug.h"

/*
 * Reads commands with hartwood_read_byte until `quit` or the end of the input. Call it on CPU 0.
 * `stress` calls `run_tests`. Returns false if a `check` or `stress` failed.
 */
bool monitor_run(const struct hartwood_options *options, hartwood_runner *run_tests,
                 monitor_spare_finder *find_spare);

#endif
