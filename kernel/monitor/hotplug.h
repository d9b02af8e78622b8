/* The commands that move pages, add memory, and take memory out of use. */
#ifndef KERNEL_MONITOR_HOTPLUG_H
#define KERNEL_MONITOR_HOTPLUG_H

#include "kernel/monitor/request.h"

void monitor_compact(const struct request *request);
void monitor_memory(const struct request *request);

/* Puts back all that `memory off` has taken. */
void monitor_restore_memory(void);

#endif
