/* Per-CPU data. A struct sync_cpu opens each hartwood_cpu_area; mm/ uses the rest. */
#ifndef SYNC_CPU_H
#define SYNC_CPU_H

#include "sync/atomic.h"

#define SYNC_MAX_HELD_LOCKS 8

struct sync_lock;

/* All zeros is a valid CPU 0, so a boot CPU can take locks before sync_cpus_init. */
struct sync_cpu {
    const struct sync_lock *held[SYNC_MAX_HELD_LOCKS]; /* this CPU only; debug builds */
    unsigned held_count;
    unsigned id;
    struct sync_u64 locks_taken;     /* written by this CPU only */
    struct sync_u64 locks_contended; /* likewise; those that it had to wait for */
    struct sync_u32 ticket;          /* likewise; nonzero while it waits for its turn to pause */
    /* The gate; see sync/gate.h. Last, to share a cache line with what the fast paths read next. */
    struct sync_u64 inside;
    struct sync_u64 closed;
};

/* Clears and numbers the areas. No other CPU may be using them. */
void sync_cpus_init(struct hartwood_cpu_area *areas, unsigned count);
unsigned sync_cpu_count(void);
struct sync_cpu *sync_cpu_of(unsigned id);

/* Stays true only while interrupts are off, in a kernel that moves threads between CPUs. */
SYNC_INLINE struct sync_cpu *sync_this_cpu(void)
{
    return (struct sync_cpu *)hartwood_port_cpu();
}

#endif
