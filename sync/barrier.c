#include "sync/barrier.h"

void sync_barrier_init(struct sync_barrier *barrier, unsigned parties)
{
    *barrier = (struct sync_barrier){.parties = parties};
}

void sync_barrier_wait(struct sync_barrier *barrier)
{
    const unsigned parties = barrier->parties;
    const uint32_t round = sync_load(&barrier->round);
    if (sync_fetch_add(&barrier->arrived, 1) + 1 == parties) {
        sync_store(&barrier->arrived, 0);
        sync_store_release(&barrier->round, round + 1);
        return;
    }
    /* Pairs with the release above, by the last to arrive, whose add acquired everyone's work. */
    for (unsigned long spins = 0; sync_load_acquire(&barrier->round) == round; spins++)
        sync_relax(spins);
}
