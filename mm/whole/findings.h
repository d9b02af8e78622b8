/* The parts of mm_check. They run during a pause, and survive the damage that they look for. */
#ifndef MM_CHECK_H
#define MM_CHECK_H

#include "sync/print.h"

#define MM_MOST_PRINTED 10

struct mm_findings {
    size_t count;
};

/* Counts a broken invariant, and prints the first few. */
SYNC_PRINTF(2) void mm_found(struct mm_findings *findings, const char *format, ...);

void mm_check_pages(struct mm_findings *findings);
void mm_check_objects(struct mm_findings *findings);

#endif
