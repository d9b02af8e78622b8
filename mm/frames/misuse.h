/* The text of a misuse report. Debug builds add who allocated and freed the memory. */
#ifndef MM_FRAMES_MISUSE_H
#define MM_FRAMES_MISUSE_H

#include "mm/frames/bank.h"
#include "mm/frames/cpu.h"
#include "sync/print.h"

#define MM_DOUBLE_FREE       "double free, or a pointer never returned"
#define MM_DAMAGED_FREE_LIST "damaged free list (write after free, or double free?)"

struct mm_event {
    const void *site; /* NULL: it has not happened */
    unsigned cpu;
};

/* Owned by whoever holds the page. A page that was freed is poisoned. */
struct mm_page_history {
    struct mm_event allocated, freed;
};

/* A drain acts for other CPUs, so the caller is always looked up afresh. */
static inline struct mm_event mm_event_now(void)
{
    const struct mm_cpu *const cpu = mm_this_cpu();
    return (struct mm_event){cpu->site, cpu->sync.id};
}

static inline struct mm_page_history *mm_page_history(const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    return &bank->history[page - bank->pages];
}

struct mm_report {
    char text[480];
    size_t length;
};

SYNC_PRINTF(2) void mm_report_add(struct mm_report *report, const char *format, ...);
void mm_report_page_history(struct mm_report *report, const struct mm_page *page);
void mm_report_event(struct mm_report *report, const char *what, struct mm_event event);

/* Call with interrupts off, as inside the gate. */
_Noreturn void mm_report_panic(struct mm_report *report);

#endif
