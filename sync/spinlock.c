#include "sync/spinlock.h"

#include "sync/print.h"

static void check_interrupts_off(const struct sync_lock *lock, const char *action)
{
    const unsigned long were_on = hartwood_port_irq_save();
    if (were_on)
        sync_panic("lock %s: %s with interrupts on", lock->name, action);
    hartwood_port_irq_restore(were_on);
}

static void note_taking(struct sync_cpu *cpu, const struct sync_lock *lock)
{
    check_interrupts_off(lock, "taken");
    /* The gate ranks just above the pause, which waits for it. */
    if (lock->rank <= SYNC_RANK_PAUSE && sync_load64(&cpu->inside) != 0)
        sync_panic("lock %s (rank %u): taken out of order, inside the allocator", lock->name,
                   lock->rank);
    for (unsigned i = 0; i < cpu->held_count; i++) {
        const struct sync_lock *const held = cpu->held[i];
        if (held == lock)
            return; /* wait_for reports this one, in every build */
        if (held->rank >= lock->rank)
            sync_panic("lock %s (rank %u): taken out of order, after %s (rank %u)", lock->name,
                       lock->rank, held->name, held->rank);
    }
    if (cpu->held_count == SYNC_MAX_HELD_LOCKS)
        sync_panic("lock %s: cpu %u already holds %u locks", lock->name, cpu->id, cpu->held_count);
    cpu->held[cpu->held_count++] = lock;
}

static void note_releasing(struct sync_cpu *cpu, const struct sync_lock *lock)
{
    const uint32_t holder = sync_load(&lock->holder);
    if (holder == 0)
        sync_panic("lock %s: released by cpu %u, but not held", lock->name, cpu->id);
    if (holder != cpu->id + 1)
        sync_panic("lock %s: released by cpu %u, but held by cpu %u", lock->name, cpu->id,
                   (unsigned)holder - 1);
    check_interrupts_off(lock, "released");

    unsigned i = 0;
    while (cpu->held[i] != lock)
        i++;
    cpu->held[i] = cpu->held[--cpu->held_count];
}

SYNC_NOINLINE static void wait_for(struct sync_lock *lock, struct sync_cpu *cpu)
{
    const uint32_t self = cpu->id + 1;
    if (sync_load(&lock->holder) == self)
        sync_panic("lock %s: taken recursively by cpu %u", lock->name, cpu->id);
    unsigned long spins = 0;
    do {
        while (sync_load(&lock->holder) != 0)
            sync_relax(spins++);
    } while (sync_compare_swap(&lock->holder, 0, self) != 0);
    lock->contended++;
    sync_store64(&cpu->locks_contended, sync_load64(&cpu->locks_contended) + 1);
}

void sync_lock(struct sync_lock *lock)
{
    struct sync_cpu *const cpu = sync_this_cpu();
    if (HARTWOOD_DEBUG)
        note_taking(cpu, lock);
    /* The swap acquires what the last holder's sync_unlock released. */
    if (sync_compare_swap(&lock->holder, 0, cpu->id + 1) != 0)
        wait_for(lock, cpu);
    lock->acquired++;
    sync_store64(&cpu->locks_taken, sync_load64(&cpu->locks_taken) + 1);
}

void sync_unlock(struct sync_lock *lock)
{
    if (HARTWOOD_DEBUG)
        note_releasing(sync_this_cpu(), lock);
    sync_store_release(&lock->holder, 0);
}

unsigned long sync_lock_irq(struct sync_lock *lock)
{
    const unsigned long saved = hartwood_port_irq_save();
    sync_lock(lock);
    return saved;
}

void sync_unlock_irq(struct sync_lock *lock, unsigned long saved)
{
    sync_unlock(lock);
    hartwood_port_irq_restore(saved);
}
