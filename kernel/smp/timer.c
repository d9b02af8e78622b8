#include "kernel/smp/timer.h"

#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"
#include "kernel/base/watchdog.h"
#include "kernel/lib/machine.h"
#include "sync/cpu.h"

#define IDLE_TICK   1000000 /* microseconds */
#define TICK_JOB_ON (1U << 31)

/* TICK_JOB_ON plus the number of harts that may be in the job, which changes only when it is 0. */
static struct sync_u32 tick_job_state;
static hartwood_job *tick_job;
static void *tick_job_arg;

static bool tick_job_is_on(void)
{
    return (sync_load(&tick_job_state) & TICK_JOB_ON) != 0;
}

/* Only the watchdog needs an idle tick. With a job, many harts tick less often than a few. */
static uint64_t time_of_next_tick(void)
{
    return clock_after(tick_job_is_on() ? 250 * max_size(sync_cpu_count(), 4) : IDLE_TICK);
}

void timer_start(void)
{
    clock_start();
    clock_set_alarm(time_of_next_tick());
}

void timer_tick(void)
{
    watchdog_check();
    if (tick_job_is_on()) {
        /* Acquires the job from the addition in hartwood_set_tick_job. */
        if ((sync_fetch_add(&tick_job_state, 1) & TICK_JOB_ON) != 0)
            tick_job(this_cpu(), tick_job_arg);
        sync_fetch_sub(&tick_job_state, 1);
    }
    /* Counted from now, so that a slow job still leaves time for the code that it interrupts. */
    clock_set_alarm(time_of_next_tick());
}

void timer_follow_tick_job(void)
{
    const uint64_t time = time_of_next_tick();
    if (time < clock_alarm())
        clock_set_alarm(time);
}

bool hartwood_set_tick_job(hartwood_job *job, void *arg)
{
    if (tick_job_is_on())
        sync_fetch_sub(&tick_job_state, TICK_JOB_ON);
    /* Pairs with the subtraction in timer_tick. */
    for (unsigned long spins = 0; sync_load_acquire(&tick_job_state) != 0; spins++)
        sync_relax(spins);
    if (job == NULL)
        return true;

    tick_job = job;
    tick_job_arg = arg;
    sync_fetch_add(&tick_job_state, TICK_JOB_ON);
    cpus_interrupt(cpus_online());
    const unsigned long saved = hartwood_port_irq_save();
    timer_follow_tick_job();
    hartwood_port_irq_restore(saved);
    return true;
}
