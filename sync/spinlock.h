/*
 * Test-and-test-and-set spinlocks. They are unfair on purpose: when virtual CPUs outnumber host
 * cores, a fair lock waits for a thread that is not running, and slows down a hundredfold.
 */
#ifndef SYNC_SPINLOCK_H
#define SYNC_SPINLOCK_H

#include "sync/cpu.h"

/* A CPU takes locks in rising rank, and never two of one rank. Debug builds check it. */
enum sync_rank {
    SYNC_RANK_CALLER = 10, /* up to 99: locks that are held while calling the allocator */
    SYNC_RANK_PAUSE = 100,
    SYNC_RANK_DEPOT = 150,
    SYNC_RANK_CACHE = 200,
    SYNC_RANK_ZONE = 300,
    SYNC_RANK_CONSOLE = 400,
};

struct sync_lock {
    struct sync_u32 holder; /* CPU number plus one; 0 when free */
    unsigned rank;
    uint64_t acquired; /* guarded by the lock itself, as is `contended` */
    uint64_t contended;
    const char *name;
};

#define SYNC_LOCK_INIT(lock_name, lock_rank) {.rank = (lock_rank), .name = (lock_name)}

/* Interrupts must be off, or a handler could wait for a lock that its own CPU holds. */
void sync_lock(struct sync_lock *lock);
void sync_unlock(struct sync_lock *lock);

/* The same from anywhere: they turn interrupts off and restore them. */
unsigned long sync_lock_irq(struct sync_lock *lock);
void sync_unlock_irq(struct sync_lock *lock, unsigned long saved);

#endif
