#include "sync/gate.h"

#include "sync/print.h"

static struct sync_lock pause_lock = SYNC_LOCK_INIT("pause", SYNC_RANK_PAUSE);

void sync_pause_reset_counters(void)
{
    pause_lock.acquired = pause_lock.contended = 0;
}

static void check_not_forbidden(const struct sync_cpu *cpu)
{
    if (sync_load(&cpu->closed) >= SYNC_GATE_FORBIDDEN)
        sync_panic("allocator called from a constructor, or from a thread that is not a CPU");
}

void sync_gate_wait(struct sync_cpu *cpu)
{
    check_not_forbidden(cpu);
    do {
        /* A release, as in sync_gate_leave: this may be the store that the pause sees. */
        sync_store_release(&cpu->inside, SYNC_GATE_WAITING);
        for (unsigned long spins = 0; sync_load(&cpu->closed) != 0; spins++)
            hartwood_port_relax(spins);
    } while (!sync_gate_knock(cpu, SYNC_GATE_INSIDE | SYNC_GATE_WAITING));
}

void sync_gate_forbid(struct sync_cpu *cpu)
{
    sync_fetch_add(&cpu->closed, SYNC_GATE_FORBIDDEN);
}

void sync_gate_allow(struct sync_cpu *cpu)
{
    sync_fetch_sub(&cpu->closed, SYNC_GATE_FORBIDDEN);
}

/* The loads pair with the release by which each CPU last left its gate. */
static void wait_until_none_is(uint32_t bit)
{
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct sync_u32 *const inside = &sync_cpu_of(id)->inside;
        for (unsigned long spins = 0; sync_load_acquire(inside) & bit; spins++)
            hartwood_port_relax(spins);
    }
}

void sync_pause(void)
{
    check_not_forbidden(sync_this_cpu());
    sync_lock(&pause_lock);
    wait_until_none_is(SYNC_GATE_WAITING);

    const unsigned cpus = sync_cpu_count();
    for (unsigned id = 0; id < cpus; id++)
        sync_fetch_add(&sync_cpu_of(id)->closed, SYNC_GATE_PAUSED);
    if (cpus > 1)
        HARTWOOD_PORT_FENCE_HEAVY();
    wait_until_none_is(SYNC_GATE_INSIDE);
}

void sync_resume(void)
{
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        sync_fetch_sub(&sync_cpu_of(id)->closed, SYNC_GATE_PAUSED);
    sync_unlock(&pause_lock);
}

const struct sync_lock *sync_pause_lock(void)
{
    return &pause_lock;
}
