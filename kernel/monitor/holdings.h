/* The commands that allocate and free by hand. */
#ifndef KERNEL_MONITOR_HOLDINGS_H
#define KERNEL_MONITOR_HOLDINGS_H

#include "kernel/monitor/request.h"

void monitor_alloc(const struct request *request);
void monitor_free(const struct request *request);
void monitor_kmalloc(const struct request *request);
void monitor_kfree(const struct request *request);
void monitor_vmalloc(const struct request *request);
void monitor_vfree(const struct request *request);
void monitor_held(const struct request *request);
void monitor_release_all(void);

/* Whether each movable page still holds what was written to it; if not, prints an error. */
bool monitor_holdings_are_intact(void);

/* Sets the hook that moves areas and movable blocks. A test replaces it. */
void monitor_become_mover(void);

/* Stores what `word` names, a number or #N, or prints an error and returns false. */
bool monitor_parse_address(const char *word, uint64_t *address);

#endif
