/*
 * Debug builds: a queue in which freed memory waits before it can be handed out again, so that a
 * stale pointer still meets memory that is known to be free. Each CPU has one for pages and one for
 * objects, which its gate guards and any drain empties.
 */
#ifndef MM_FRAMES_QUARANTINE_H
#define MM_FRAMES_QUARANTINE_H

#include "sync/atomic.h"

#define MM_QUARANTINE_LENGTH 256

struct mm_quarantined {
    void *memory; /* the first descriptor of a run, or an object */
    size_t pages; /* 0 for an object */
};

struct mm_quarantine {
    size_t oldest, count;
    struct sync_u64 pages; /* of all entries; other CPUs read it for an estimate */
    struct mm_quarantined entries[MM_QUARANTINE_LENGTH];
};

/* Other builds have no queues, which these two take for empty ones. */
static inline size_t mm_quarantine_count(const struct mm_quarantine *queue)
{
    return HARTWOOD_DEBUG ? queue->count : 0;
}

static inline size_t mm_quarantine_pages(const struct mm_quarantine *queue)
{
    return HARTWOOD_DEBUG ? sync_load64(&queue->pages) : 0;
}

/* Counted from the oldest. */
static inline struct mm_quarantined *mm_quarantined_at(struct mm_quarantine *queue, size_t index)
{
    return &queue->entries[(queue->oldest + index) % MM_QUARANTINE_LENGTH];
}

static inline void mm_quarantine_admit(struct mm_quarantine *queue, struct mm_quarantined entry)
{
    *mm_quarantined_at(queue, queue->count++) = entry;
    sync_store64(&queue->pages, sync_load64(&queue->pages) + entry.pages);
}

static inline struct mm_quarantined mm_quarantine_release(struct mm_quarantine *queue)
{
    const struct mm_quarantined entry = *mm_quarantined_at(queue, 0);
    queue->oldest++;
    queue->count--;
    sync_store64(&queue->pages, sync_load64(&queue->pages) - entry.pages);
    return entry;
}

#endif
