#include "kernel/smp/harts.h"

#include "arch/riscv/cpu.h"
#include "arch/riscv/sbi.h"
#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"
#include "kernel/base/halt.h"
#include "kernel/base/stacks.h"
#include "kernel/smp/jobs.h"
#include "kernel/smp/timer.h"
#include "kernel/vm/space.h"
#include "kernel/vm/vm.h"

/* How long a hart may take to start. */
#define PATIENCE_SECONDS 5

enum state {
    OFFLINE,
    STARTING,
    ARRIVED, /* from the first instructions of the hart to its last */
};

/* Written before the other harts start. */
static uint8_t cpu_nodes[HARTWOOD_MAX_CPUS];

/* A late hart and CPU 0 race to leave STARTING, with a compare-and-swap. */
static struct sync_u32 states[HARTWOOD_MAX_CPUS];

unsigned harts_number(const struct hartwood_board *board, uint8_t nodes[HARTWOOD_MAX_CPUS])
{
    for (size_t i = 0; i < board->hart_count; i++) {
        const struct hartwood_hart *const hart = &board->harts[i];
        if (hart->id == hartwood_cpu_hart_id(0)) {
            cpu_nodes[0] = hart->node;
            if (hart->skipped != NULL)
                sync_printf("smp: hart %lu runs all the same, since the firmware booted on it\n",
                            hart->id);
        } else if (hart->skipped == NULL && cpus_count() == HARTWOOD_MAX_CPUS) {
            sync_printf("smp: hart %lu is past the limit of %u harts and stays stopped\n", hart->id,
                        HARTWOOD_MAX_CPUS);
        } else if (hart->skipped == NULL) {
            cpu_nodes[cpus_add(hart->id)] = hart->node;
        }
    }
    __builtin_memcpy(nodes, cpu_nodes, sizeof(cpu_nodes));
    return cpus_count();
}

static uintptr_t make_stack(unsigned cpu, uintptr_t top, uint64_t size)
{
    if (!vm_populate(top - size, size, MM_NODE(cpu_nodes[cpu])) &&
        !vm_populate(top - size, size, 0))
        halt_with_error("there is too little memory for the stacks of %u harts", cpus_count());
    return top;
}

void harts_leave_boot_stack(void)
{
    for (unsigned cpu = 0; cpu < cpus_count(); cpu++) {
        struct riscv_launch *const launch = &riscv_launches[cpu];
        launch->area = &kernel_cpu_areas[cpu];
        launch->stack_top = make_stack(cpu, stack_slots_of(cpu) + STACK_SLOT, STACK_SIZE);
        launch->fault_stack_top = make_stack(cpu, stack_slots_of(cpu + 1), FAULT_STACK_SIZE);
    }
    riscv_launch(&riscv_launches[0]);
}

/*
 * Under the lock of the page tables, so that no shootdown misses a hart that comes, or waits for
 * one that has gone.
 */
static void set_own_bit(bool present)
{
    const unsigned long saved = vm_lock();
    cpus_set_online(present);
    riscv_flush_tlb();
    vm_unlock(saved);
}

void harts_arrive(void)
{
    if (sync_compare_swap(&states[this_cpu()], STARTING, ARRIVED) != STARTING) {
        sbi_hart_stop();
        for (;;)
            riscv_wait_for(0);
    }
    timer_start();
    set_own_bit(true);
}

/* NULL, or the firmware's reason. */
static const char *begin_start(unsigned cpu)
{
    sync_store(&states[cpu], STARTING);
    const long error = sbi_hart_start(hartwood_cpu_hart_id(cpu), image_to_physical(image_start));
    if (error == 0 || sync_compare_swap(&states[cpu], STARTING, OFFLINE) != STARTING)
        return NULL;
    return sbi_error_text(error);
}

/* Waits for as long as harts keep arriving, and then some. Returns those that it gave up on. */
static uint64_t finish_starts(uint64_t cpus)
{
    for (unsigned naps = 0; naps < PATIENCE_SECONDS * PATIENT_NAPS_PER_SECOND;) {
        const uint64_t before = cpus_online();
        if ((before & cpus) == cpus)
            return 0;
        clock_nap(PATIENT_NAP);
        naps = cpus_online() == before ? naps + 1 : 0;
    }

    uint64_t lost = 0;
    for (unsigned cpu = 0; cpu < cpus_count(); cpu++) {
        if ((cpus & cpu_bit(cpu)) != 0 &&
            sync_compare_swap(&states[cpu], STARTING, OFFLINE) == STARTING)
            lost |= cpu_bit(cpu);
    }
    for (unsigned long spins = 0; (cpus & ~lost & ~cpus_online()) != 0; spins++)
        sync_relax(spins);
    return lost;
}

void harts_start(void)
{
    uint64_t begun = 0;
    for (unsigned cpu = 1; cpu < cpus_count(); cpu++) {
        const char *const refusal = begin_start(cpu);
        if (refusal == NULL)
            begun |= cpu_bit(cpu);
        else
            sync_printf("smp: hart %lu is left out: the firmware would not start it (%s)\n",
                        hartwood_cpu_hart_id(cpu), refusal);
    }

    const uint64_t lost = finish_starts(begun);
    for (unsigned cpu = 0; cpu < cpus_count(); cpu++) {
        if ((lost & cpu_bit(cpu)) != 0)
            sync_printf("smp: hart %lu is left out: it did not start within %u s\n",
                        hartwood_cpu_hart_id(cpu), PATIENCE_SECONDS);
    }
}

/* A job that ends only if the firmware refuses. A hart that is started again begins afresh. */
static void stop_self(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    const unsigned long saved = hartwood_port_irq_save();
    set_own_bit(false);
    sbi_hart_stop();
    set_own_bit(true);
    hartwood_port_irq_restore(saved);
}

static const char *take_offline(unsigned cpu)
{
    hartwood_wait_for(cpu);
    hartwood_start_on(cpu, stop_self, NULL);
    for (unsigned long spins = 0; !sbi_hart_is_stopped(hartwood_cpu_hart_id(cpu)); spins++) {
        if (jobs_are_done(cpu))
            return "the firmware would not stop the hart";
        sync_relax(spins);
    }
    jobs_forget(cpu);
    sync_store(&states[cpu], OFFLINE);
    mm_drain_cpu(cpu);
    return NULL;
}

static const char *bring_online(unsigned cpu)
{
    if (begin_start(cpu) != NULL)
        return "the firmware would not start the hart";
    return finish_starts(cpu_bit(cpu)) == 0 ? NULL : "the hart did not start in time";
}

const char *hartwood_cpu_origin(unsigned cpu)
{
    if (cpu == 0)
        return "booted by the firmware";
    return hartwood_cpu_is_online(cpu) ? "started through SBI HSM" : "stopped";
}

const char *hartwood_set_cpu_online(unsigned cpu, bool online)
{
    if (cpu >= cpus_count())
        return "there is no such CPU";
    if (cpu == 0 && !online)
        return "CPU 0 stays online";
    if (hartwood_cpu_is_online(cpu) == online)
        return online ? "it is online already" : "it is offline already";
    return online ? bring_online(cpu) : take_offline(cpu);
}
