/* The commands that move pages, add memory, and take memory out of use. */
#ifndef KERNEL_MONITOR_HOTPLUG_H
#define KERNEL_MONITOR_HOTPLUG_H

#include "kernel/monitor/request.h"

/* Finds the first range at or above `from` of the memory that was held back at the start. */
typedef bool monitor_spare_finder(uint64_t from, struct mm_range *range);

/* Before the first command. */
void monitor_set_spare(monitor_spare_finder *find);

void monitor_compact(const struct request *request);
void monitor_memory(const struct request *request);

/* Whether `memory lend` has kept a range for movable pages. That cannot be undone. */
bool monitor_has_lent(void);

/* Puts back all that `memory off` has taken. */
void monitor_restore_memory(void);

#endif
