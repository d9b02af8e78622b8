#include "kernel/smp/jobs.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/cpus.h"
#include "sync/cpu.h"
#include "sync/print.h"

#define QUEUE_LENGTH 4

/* CPU 0 fills entries and counts them in `posted`; the queue's CPU counts them in `done`. */
static struct queue {
    struct {
        hartwood_job *job;
        void *arg;
    } entries[QUEUE_LENGTH];
    struct sync_u32 posted, done;
} __attribute__((aligned(SYNC_CACHE_LINE))) queues[HARTWOOD_MAX_CPUS];

void jobs_serve(void)
{
    struct queue *const queue = &queues[this_cpu()];
    for (;;) {
        /* With interrupts off, the IPI cannot be used up between the look and the sleep. */
        hartwood_port_irq_save();
        const uint32_t next = sync_load(&queue->done);
        /* Pairs with the release in post. */
        const bool idle = sync_load_acquire(&queue->posted) == next;
        if (idle)
            riscv_wait_for(INTERRUPT_IPI | INTERRUPT_TIMER);
        riscv_enable_interrupts();
        if (!idle) {
            const unsigned slot = next % QUEUE_LENGTH;
            queue->entries[slot].job(this_cpu(), queue->entries[slot].arg);
            sync_store_release(&queue->done, next + 1);
        }
    }
}

static uint32_t unfinished(unsigned cpu)
{
    /* Pairs with the release in jobs_serve. */
    return sync_load(&queues[cpu].posted) - sync_load_acquire(&queues[cpu].done);
}

bool jobs_are_done(unsigned cpu)
{
    return unfinished(cpu) == 0;
}

void jobs_forget(unsigned cpu)
{
    sync_store(&queues[cpu].done, sync_load(&queues[cpu].posted));
}

static void post(unsigned cpu, hartwood_job *job, void *arg)
{
    if (this_cpu() != 0 || cpu == 0 || !hartwood_cpu_is_online(cpu))
        sync_panic("cpu %u cannot hand a job to cpu %u: CPU 0 does that, to other online CPUs",
                   this_cpu(), cpu);
    for (unsigned long spins = 0; unfinished(cpu) == QUEUE_LENGTH; spins++)
        sync_relax(spins);
    struct queue *const queue = &queues[cpu];
    const uint32_t next = sync_load(&queue->posted);
    queue->entries[next % QUEUE_LENGTH].job = job;
    queue->entries[next % QUEUE_LENGTH].arg = arg;
    sync_store_release(&queue->posted, next + 1);
}

void hartwood_start_on(unsigned cpu, hartwood_job *job, void *arg)
{
    post(cpu, job, arg);
    cpus_interrupt(cpu_bit(cpu));
}

void hartwood_wait_for(unsigned cpu)
{
    for (unsigned long spins = 0; !jobs_are_done(cpu); spins++)
        sync_relax(spins);
}

void hartwood_run_on(unsigned cpu, hartwood_job *job, void *arg)
{
    if (cpu == 0) {
        job(0, arg);
        return;
    }
    hartwood_start_on(cpu, job, arg);
    hartwood_wait_for(cpu);
}

void hartwood_run_on_all(hartwood_job *job, void *arg)
{
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++) {
        if (hartwood_cpu_is_online(cpu))
            post(cpu, job, arg);
    }
    cpus_interrupt(cpus_online());
    job(0, arg);
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++)
        hartwood_wait_for(cpu);
}
