/* The commands that print statistics. */
#ifndef KERNEL_MONITOR_TABLES_H
#define KERNEL_MONITOR_TABLES_H

#include "kernel/monitor/request.h"

void monitor_meminfo(const struct request *request);
void monitor_zoneinfo(const struct request *request);
void monitor_buddyinfo(const struct request *request);
void monitor_pagetypeinfo(const struct request *request);
void monitor_slabinfo(const struct request *request);
void monitor_harts(const struct request *request);
void monitor_locks(const struct request *request);

/* Remembers the zones, and later prints how their free blocks have changed. */
void monitor_note_zones(void);
void monitor_print_changes(void);

#endif
