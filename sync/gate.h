/*
 * The gate: how a CPU owns its data without an atomic read-modify-write, yet can lose it to another
 * CPU without running any code.
 *
 * A CPU works inside its own gate, with interrupts off. A pause closes every gate and waits until
 * all CPUs are outside; the pausing CPU then has everything to itself.
 *
 *     owner                          pauser
 *     inside = 1                     closed += 1, on every CPU
 *     light fence                    heavy fence
 *     if closed: step out and wait   wait while it is inside, on every CPU
 *
 * This is Dekker's handshake: each fence orders the store before the load, so at least one side
 * sees the other's store. The light fence runs in every call, so a port may put all the cost in the
 * other.
 *
 * A CPU that is not in an allocator call is outside, even if it is idle or has interrupts off, and
 * so is one that waits to pause. Neither delays anybody. One that waits at its gate is let in
 * before the next pause, so pauses in a loop cannot starve it.
 */
#ifndef SYNC_GATE_H
#define SYNC_GATE_H

#include "sync/spinlock.h"

/*
 * While a CPU is inside, sync_cpu.inside holds the address of its record, which a hit has at hand.
 * A CPU that had to wait also has the lowest bit set, until it leaves.
 */
#define SYNC_GATE_WAITING ((uint64_t)1)
#define SYNC_GATE_INSIDE  (~SYNC_GATE_WAITING) /* the other bits */

/* What sync_cpu.closed is a sum of. */
#define SYNC_GATE_PAUSED    1U
#define SYNC_GATE_FORBIDDEN 2U /* entering would be a bug, so panic instead of waiting */

/* Announces that the CPU is inside, and returns whether the gate is open. */
SYNC_INLINE bool sync_gate_knock(struct sync_cpu *cpu, uint64_t waiting)
{
    sync_store64(&cpu->inside, (uintptr_t)cpu | waiting);
    HARTWOOD_PORT_FENCE_LIGHT();
    return sync_load_acquire64(&cpu->closed) == 0; /* pairs with the subtraction in open_gates */
}

/* Follow it with sync_gate_leave whatever it returns. */
SYNC_INLINE bool sync_gate_try_enter(struct sync_cpu *cpu)
{
    return sync_gate_knock(cpu, 0);
}

SYNC_INLINE void sync_gate_leave(struct sync_cpu *cpu)
{
    sync_store_release64(&cpu->inside, 0);
}

/* Returns inside the gate. */
void sync_gate_wait(struct sync_cpu *cpu);

SYNC_INLINE void sync_gate_enter(struct sync_cpu *cpu)
{
    if (SYNC_UNLIKELY(!sync_gate_try_enter(cpu)))
        sync_gate_wait(cpu);
}

/* Bracket a call to foreign code from inside the gate. They nest. */
void sync_gate_forbid(struct sync_cpu *cpu);
void sync_gate_allow(struct sync_cpu *cpu);

/* Call from outside the gate, with interrupts off. At most eight later callers overtake it. */
void sync_pause(void);
void sync_resume(void);

/* The same for one CPU's gate. The others run on, but none of them can pause meanwhile. */
void sync_pause_cpu(unsigned id);
void sync_resume_cpu(unsigned id);

/* For its counters, which may be read during a pause. */
const struct sync_lock *sync_pause_lock(void);

/* Forgets every pause so far. No other CPU may be running. */
void sync_pause_reset(void);

#endif
