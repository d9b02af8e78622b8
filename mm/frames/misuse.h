/* Misuse reports, and what a debug build keeps for them: histories and quarantines. */
#ifndef MM_FRAMES_MISUSE_H
#define MM_FRAMES_MISUSE_H

#include "mm/frames/cpu.h"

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

/*
 * Debug builds: a queue in which freed memory waits before it can be handed out again, so that a
 * stale pointer still meets memory that is known to be free. Each CPU has one for pages and one for
 * objects, which its gate guards and any drain empties.
 */

#define MM_QUARANTINE_LENGTH 256

struct mm_quarantined {
    void *memory; /* the first descriptor of a run, or an object */
    size_t items; /* its pages, or 1 */
};

struct mm_quarantine {
    size_t oldest, count;
    struct sync_u64 items; /* of all entries; other CPUs read it for an estimate */
    struct mm_quarantined entries[MM_QUARANTINE_LENGTH];
};

/* Other builds have no queues, which these two take for empty ones. */
static inline size_t mm_quarantine_count(const struct mm_quarantine *queue)
{
    return HARTWOOD_DEBUG ? queue->count : 0;
}

static inline size_t mm_quarantine_items(const struct mm_quarantine *queue)
{
    return HARTWOOD_DEBUG ? sync_load64(&queue->items) : 0;
}

/* Counted from the oldest. */
static inline struct mm_quarantined *mm_quarantined_at(struct mm_quarantine *queue, size_t index)
{
    return &queue->entries[(queue->oldest + index) % MM_QUARANTINE_LENGTH];
}

static inline void mm_quarantine_admit(struct mm_quarantine *queue, struct mm_quarantined entry)
{
    *mm_quarantined_at(queue, queue->count++) = entry;
    mm_count(&queue->items, entry.items);
}

static inline struct mm_quarantined mm_quarantine_release(struct mm_quarantine *queue)
{
    const struct mm_quarantined entry = *mm_quarantined_at(queue, 0);
    queue->oldest++;
    queue->count--;
    mm_count(&queue->items, -entry.items);
    return entry;
}

#endif
