#include "sync/gate.h"

#include "sync/print.h"

/*
 * A CPU that waits to pause is overtaken by at most this many that came later. A strict queue would
 * stand still whenever its head is a virtual CPU that the host is not running.
 */
#define SYNC_MOST_OVERTAKERS 8
#define SYNC_TICKET_STEP     2U /* tickets are odd, so that none is 0 */

static struct sync_lock pause_lock = SYNC_LOCK_INIT("pause", SYNC_RANK_PAUSE);
static struct sync_u32 tickets_drawn;

void sync_pause_reset(void)
{
    pause_lock = (struct sync_lock)SYNC_LOCK_INIT("pause", SYNC_RANK_PAUSE);
    sync_store(&tickets_drawn, 0);
}

static void check_not_forbidden(const struct sync_cpu *cpu)
{
    if (sync_load64(&cpu->closed) >= SYNC_GATE_FORBIDDEN)
        sync_panic("allocator called from a constructor, or from a thread that is not a CPU");
}

void sync_gate_wait(struct sync_cpu *cpu)
{
    check_not_forbidden(cpu);
    do {
        /* A release, as in sync_gate_leave: this may be the store that the pause sees. */
        sync_store_release64(&cpu->inside, SYNC_GATE_WAITING);
        for (unsigned long spins = 0; sync_load64(&cpu->closed) != 0; spins++)
            sync_relax(spins);
    } while (!sync_gate_knock(cpu, SYNC_GATE_WAITING));
}

void sync_gate_forbid(struct sync_cpu *cpu)
{
    sync_fetch_add64(&cpu->closed, SYNC_GATE_FORBIDDEN);
}

void sync_gate_allow(struct sync_cpu *cpu)
{
    sync_fetch_sub64(&cpu->closed, SYNC_GATE_FORBIDDEN);
}

static bool has_waited_long(const struct sync_cpu *other, uint32_t own_ticket)
{
    const uint32_t ticket = sync_load(&other->ticket);
    return ticket != 0 &&
           (int32_t)(own_ticket - ticket) > (int32_t)(SYNC_MOST_OVERTAKERS * SYNC_TICKET_STEP);
}

static void take_turn(struct sync_cpu *self)
{
    const uint32_t ticket = sync_fetch_add(&tickets_drawn, SYNC_TICKET_STEP) + 1;
    sync_store(&self->ticket, ticket);
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        for (unsigned long spins = 0; has_waited_long(sync_cpu_of(id), ticket); spins++)
            sync_relax(spins);
    }
    sync_lock(&pause_lock);
    sync_store(&self->ticket, 0);
}

/* The loads pair with the release by which each CPU last left its gate. */
static void wait_until_none_is(uint64_t bits, unsigned first, unsigned end)
{
    for (unsigned id = first; id < end; id++) {
        const struct sync_u64 *const inside = &sync_cpu_of(id)->inside;
        for (unsigned long spins = 0; sync_load_acquire64(inside) & bits; spins++)
            sync_relax(spins);
    }
}

static void close_gates(unsigned first, unsigned end)
{
    struct sync_cpu *const self = sync_this_cpu();
    check_not_forbidden(self);
    take_turn(self);
    wait_until_none_is(SYNC_GATE_WAITING, first, end);

    for (unsigned id = first; id < end; id++)
        sync_fetch_add64(&sync_cpu_of(id)->closed, SYNC_GATE_PAUSED);
    if (first != self->id || end != self->id + 1)
        HARTWOOD_PORT_FENCE_HEAVY();
    wait_until_none_is(SYNC_GATE_INSIDE, first, end);
}

static void open_gates(unsigned first, unsigned end)
{
    for (unsigned id = first; id < end; id++)
        sync_fetch_sub64(&sync_cpu_of(id)->closed, SYNC_GATE_PAUSED);
    sync_unlock(&pause_lock);
}

void sync_pause(void)
{
    close_gates(0, sync_cpu_count());
}

void sync_resume(void)
{
    open_gates(0, sync_cpu_count());
}

void sync_pause_cpu(unsigned id)
{
    close_gates(id, id + 1);
}

void sync_resume_cpu(unsigned id)
{
    open_gates(id, id + 1);
}

const struct sync_lock *sync_pause_lock(void)
{
    return &pause_lock;
}
