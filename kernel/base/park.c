#include "kernel/base/park.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"

#define PARK_WITHIN_SECONDS 5

static struct sync_u32 halting_cpu; /* its number plus one; the first to set it wins */

/* A hart writes its place, and then releases `parked`. */
static struct {
    struct place place;
    struct sync_u32 parked;
} others[HARTWOOD_MAX_CPUS];

void park_self(void)
{
    for (;;)
        riscv_wait_for(0);
}

void park_if_asked(const struct trap_frame *frame)
{
    const uint32_t halting = sync_load(&halting_cpu);
    if (halting == 0 || halting == this_cpu() + 1)
        return;
    hartwood_port_irq_save();
    others[this_cpu()].place = PLACE_OF(frame);
    sync_store_release(&others[this_cpu()].parked, 1);
    park_self();
}

const struct place *park_place_of(unsigned cpu)
{
    /* Pairs with the release in park_if_asked. */
    return sync_load_acquire(&others[cpu].parked) != 0 ? &others[cpu].place : NULL;
}

bool park_others(void)
{
    hartwood_port_irq_save();
    if (sync_compare_swap(&halting_cpu, 0, this_cpu() + 1) != 0) {
        park_if_asked(NULL);
        return false;
    }
    cpus_interrupt(cpus_online());
    unsigned naps = PARK_WITHIN_SECONDS * PATIENT_NAPS_PER_SECOND;
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        for (; naps != 0 && cpus_is_other_online(cpu) && park_place_of(cpu) == NULL; naps--)
            clock_nap(PATIENT_NAP);
    }
    return true;
}
