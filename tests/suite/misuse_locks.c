/* Mistakes with spinlocks. Only recursion is noticed without DEBUG=1. */
#include "sync/spinlock.h"
#include "tests/suite/misuse_kinds.h"

#include <hartwood/mm.h>

static struct sync_lock outer = SYNC_LOCK_INIT("outer", SYNC_RANK_CALLER);
static struct sync_lock inner = SYNC_LOCK_INIT("inner", SYNC_RANK_CALLER + 1);

static void lock_twice(void)
{
    sync_lock_irq(&outer);
    sync_lock(&outer);
}

static void take_outer_job(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    hartwood_port_irq_restore(sync_lock_irq(&outer));
}

static void lock_stranger(void)
{
    misuse_on_other_cpu(take_outer_job, NULL);
    sync_unlock_irq(&outer, hartwood_port_irq_save());
}

static void lock_not_held(void)
{
    sync_unlock_irq(&outer, hartwood_port_irq_save());
}

static void lock_order(void)
{
    sync_lock_irq(&inner);
    sync_lock(&outer);
}

static void take_outer(void *object)
{
    (void)object;
    sync_unlock_irq(&outer, sync_lock_irq(&outer));
}

/* A CPU that held the lock and paused would wait for this one for ever. */
static void lock_in_constructor(void)
{
    mm_cache_alloc(mm_cache_create("inode", 64, 0, take_outer), 0);
}

static void lock_too_many(void)
{
    static struct sync_lock nested[SYNC_MAX_HELD_LOCKS + 1];
    for (unsigned i = 0; i < SYNC_COUNT_OF(nested); i++) {
        nested[i] = (struct sync_lock)SYNC_LOCK_INIT("nested", SYNC_RANK_CALLER + i);
        sync_lock_irq(&nested[i]);
    }
}

static void lock_interrupts_on(void)
{
    sync_lock(&outer);
}

static void unlock_interrupts_on(void)
{
    hartwood_port_irq_restore(sync_lock_irq(&outer));
    sync_unlock(&outer);
}

const struct test lock_misuses[] = {
    {"lock-twice", lock_twice},
    {"lock-stranger", lock_stranger},
    {"lock-not-held", lock_not_held},
    {"lock-order", lock_order},
    {"lock-in-constructor", lock_in_constructor},
    {"lock-too-many", lock_too_many},
    {"lock-interrupts-on", lock_interrupts_on},
    {"unlock-interrupts-on", unlock_interrupts_on},
    {NULL, NULL},
};
