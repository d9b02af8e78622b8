/* crash=KIND commits a fault on purpose, to show its report. */
#ifndef KERNEL_CRASH_H
#define KERNEL_CRASH_H

#include "kernel/lib/options.h"

/* Returns only if the fault does not stop the machine, and then whether the run passed. */
bool crash_run(const struct hartwood_options *options);

#endif
