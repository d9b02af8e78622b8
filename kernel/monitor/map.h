/* The command that draws memory. */
#ifndef KERNEL_MONITOR_MAP_H
#define KERNEL_MONITOR_MAP_H

#include "kernel/monitor/request.h"

void monitor_map(const struct request *request);

#endif
