/* The text of a misuse report. Debug builds add who allocated and freed the memory. */
#ifndef MM_REPORT_H
#define MM_REPORT_H

#include "mm/cache.h"
#include "sync/print.h"

#define MM_DOUBLE_FREE       "double free, or a pointer never returned"
#define MM_DAMAGED_FREE_LIST "damaged free list (write after free?)"

struct mm_report {
    char text[480];
    size_t length;
};

SYNC_PRINTF(2) void mm_report_add(struct mm_report *report, const char *format, ...);
void mm_report_page_history(struct mm_report *report, const struct mm_page *page);
void mm_report_object_history(struct mm_report *report, const struct mm_cache *cache,
                              const void *object);

/* Call with interrupts off, as inside the gate. */
_Noreturn void mm_report_panic(struct mm_report *report);
_Noreturn void mm_object_misuse(const struct mm_cache *cache, const void *object,
                                const char *mistake);
_Noreturn void mm_object_is_free(const struct mm_cache *cache, const void *object);

#endif
