/* What every command needs. Commands run on CPU 0, and so does all use of their state. */
#ifndef KERNEL_MONITOR_REQUEST_H
#define KERNEL_MONITOR_REQUEST_H

#include "sync/print.h"

#include <hartwood/stats.h>

#define REQUEST_WORDS 8

/* A command line, checked against the command's row in monitor.c. */
struct request {
    const char *words[REQUEST_WORDS]; /* after the command's name; NULL if absent */
    unsigned cpu;                     /* hart=, which is online; by default 0 */
    unsigned flags;                   /* zone= and `reclaimable`, for mm/ */
};

/* Prints a line that begins "error: ", and returns false. */
SYNC_PRINTF(1) bool monitor_error(const char *format, ...);

/* Stores the zone that a number or a policy names, or prints an error and returns false. */
bool monitor_parse_zone(const char *word, unsigned *zone);

/* A count, or a size with a unit, which is rounded up. Leaves *pages alone if there is no word. */
bool monitor_parse_pages(const char *word, uint64_t *pages);

static inline const char *monitor_plural(size_t count)
{
    return count == 1 ? "" : "s";
}

#endif
