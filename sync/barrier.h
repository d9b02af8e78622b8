/* A reusable meeting point for a fixed number of CPUs. */
#ifndef SYNC_BARRIER_H
#define SYNC_BARRIER_H

#include "sync/atomic.h"

struct sync_barrier {
    unsigned parties;
    struct sync_u32 arrived;
    struct sync_u32 round;
};

void sync_barrier_init(struct sync_barrier *barrier, unsigned parties);

/* What any party did before its wait is visible to all after theirs. */
void sync_barrier_wait(struct sync_barrier *barrier);

#endif
