/*
 * The kernel's job queue and its IPIs, from the real jobs.c and sbi.c. This file is the hart and
 * the firmware beneath them. A pending IPI is a relaxed store, since an IPI orders nothing by
 * itself. No timer ticks, so a lost wake-up is a deadlock.
 */
#include "kernel/smp/jobs.h"
#include "arch/riscv/cpu.h"
#include "arch/riscv/sbi.h"
#include "kernel/base/cpus.h"
#include "tests/explore/scenario.h"

#define WORKER 1
#define JOBS   5 /* one more than the queue holds */

static struct sync_u32 ipi_pending;
static unsigned parcels[JOBS];

uint64_t cpus_online(void)
{
    return 1U | 1U << WORKER;
}

bool hartwood_cpu_is_online(unsigned cpu)
{
    return cpu <= WORKER;
}

void cpus_interrupt(uint64_t cpus)
{
    REQUIRE(cpus >> WORKER == 1 && sbi_send_ipi(&(uint64_t){WORKER}, 1) == 0);
}

struct sbi_result sbi_call(uint64_t a0, uint64_t a1, uint64_t a2, uint64_t a3, unsigned function,
                           enum sbi_extension extension)
{
    (void)a2, (void)a3, (void)function;
    REQUIRE(extension == SBI_IPI && a0 == 1 && a1 == WORKER);
    sync_store(&ipi_pending, true);
    return (struct sbi_result){0};
}

void riscv_wait_for(unsigned long interrupts)
{
    REQUIRE((interrupts & INTERRUPT_IPI) != 0);
    for (unsigned long spins = 0; !sync_load(&ipi_pending); spins++)
        hartwood_port_relax(spins);
}

/* Takes the IPI as kernel/trap.c does. tests/kernel/test_ordering.py holds that file to this. */
void riscv_enable_interrupts(void)
{
    if (sync_load(&ipi_pending)) {
        sync_store(&ipi_pending, false);
        __atomic_thread_fence(__ATOMIC_SEQ_CST);
    }
    hartwood_port_irq_restore(true);
}

static void add_one(unsigned *parcel)
{
    memory_write(parcel, sizeof(*parcel));
    ++*parcel;
}

static void work(unsigned cpu, void *parcel)
{
    REQUIRE(cpu == WORKER);
    add_one(parcel);
}

static void stop(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    cpus_finish();
}

/* CPU 0 writes to each parcel before and after the worker does. */
static void run_job_queue(unsigned cpu)
{
    if (cpu == WORKER)
        jobs_serve();
    for (unsigned i = 0; i < JOBS; i++) {
        add_one(&parcels[i]);
        hartwood_start_on(WORKER, work, &parcels[i]);
    }
    hartwood_wait_for(WORKER);
    for (unsigned i = 0; i < JOBS; i++) {
        add_one(&parcels[i]);
        REQUIRE(parcels[i] == 3);
    }
    hartwood_start_on(WORKER, stop, NULL);
}

const struct scenario job_queue = {
    .name = "job-queue",
    .cpus = 2,
    .pages = 24,
    .preemptions = 2,
    .weak_preemptions = 2,
    .run = run_job_queue,
};
