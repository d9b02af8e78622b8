/* The monitor's commands. They run on CPU 0, and so does all use of the state that they keep. */
#ifndef KERNEL_MONITOR_COMMANDS_H
#define KERNEL_MONITOR_COMMANDS_H

#include "sync/print.h"

#include <hartwood/stats.h>

/* A command line, checked against the command's row in monitor.c. */
struct request {
    const char *words[2]; /* after the command's name; NULL if absent */
    unsigned cpu;         /* hart=, which is online; by default 0 */
    unsigned flags;       /* zone=, for mm/ */
};

/* Prints a line that begins "error: ", and returns false. */
SYNC_PRINTF(1) bool monitor_error(const char *format, ...);

/* Each stores what `word` names, or prints an error and returns false. */
bool monitor_parse_zone(const char *word, unsigned *zone);       /* a number or a policy */
bool monitor_parse_address(const char *word, uint64_t *address); /* a number or #N */

/* tables.c */
void monitor_meminfo(const struct request *request);
void monitor_zoneinfo(const struct request *request);
void monitor_buddyinfo(const struct request *request);
void monitor_slabinfo(const struct request *request);
void monitor_harts(const struct request *request);
void monitor_locks(const struct request *request);

/* Remembers the zones, and later prints how their free blocks have changed. */
void monitor_note_zones(void);
void monitor_print_changes(void);

/* map.c */
void monitor_map(const struct request *request);

/* held.c */
void monitor_alloc(const struct request *request);
void monitor_free(const struct request *request);
void monitor_kmalloc(const struct request *request);
void monitor_kfree(const struct request *request);
void monitor_held(const struct request *request);
void monitor_release_all(void);

#endif
