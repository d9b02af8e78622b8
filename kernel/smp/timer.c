#include "kernel/smp/timer.h"

#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"
#include "kernel/base/watchdog.h"
#include "kernel/lib/machine.h"
#include "sync/cpu.h"

#include <hartwood/mm.h>

#define IDLE_TICK 1000000 /* microseconds */
#define DUTY_ON   (1U << 31)

/* A duty of the tick is one word: DUTY_ON plus the number of harts that may be doing it. */
static struct sync_u32 trimming = {DUTY_ON}, tick_job_duty;

/* These change only while their duty is 0. */
static hartwood_job *tick_job;
static void *tick_job_arg;

static uint32_t trimmed_at[HARTWOOD_MAX_CPUS]; /* each hart's own, in clock_seconds */

static bool is_on(const struct sync_u32 *duty)
{
    return (sync_load(duty) & DUTY_ON) != 0;
}

static void do_if_on(struct sync_u32 *duty, void (*work)(void))
{
    if (!is_on(duty))
        return;
    /* Acquires what was written before the addition that switched it on. */
    if ((sync_fetch_add(duty, 1) & DUTY_ON) != 0)
        work();
    sync_fetch_sub(duty, 1);
}

/* Returns whether it was on, once no hart is doing it. */
static bool switch_off(struct sync_u32 *duty)
{
    const bool was_on = is_on(duty);
    if (was_on)
        sync_fetch_sub(duty, DUTY_ON);
    /* Pairs with the subtraction in do_if_on. */
    for (unsigned long spins = 0; sync_load_acquire(duty) != 0; spins++)
        sync_relax(spins);
    return was_on;
}

static void trim(void)
{
    mm_trim();
}

static void run_tick_job(void)
{
    tick_job(this_cpu(), tick_job_arg);
}

/* The watchdog and the trim need only an idle tick. With a job, many harts tick less often. */
static uint64_t time_of_next_tick(void)
{
    return clock_after(is_on(&tick_job_duty) ? 250 * max_size(sync_cpu_count(), 4) : IDLE_TICK);
}

void timer_start(void)
{
    clock_start();
    clock_set_alarm(time_of_next_tick());
}

void timer_tick(void)
{
    watchdog_check();
    const uint32_t second = clock_seconds();
    if (second != trimmed_at[this_cpu()])
        do_if_on(&trimming, trim);
    trimmed_at[this_cpu()] = second;
    do_if_on(&tick_job_duty, run_tick_job);
    /* Counted from now, so that a slow job still leaves time for the code that it interrupts. */
    clock_set_alarm(time_of_next_tick());
}

void timer_follow_tick_job(void)
{
    const uint64_t time = time_of_next_tick();
    if (time < clock_alarm())
        clock_set_alarm(time);
}

bool hartwood_set_trimming(bool on)
{
    const bool was_on = switch_off(&trimming);
    if (on)
        sync_fetch_add(&trimming, DUTY_ON);
    return was_on;
}

bool hartwood_set_tick_job(hartwood_job *job, void *arg)
{
    switch_off(&tick_job_duty);
    if (job == NULL)
        return true;

    tick_job = job;
    tick_job_arg = arg;
    sync_fetch_add(&tick_job_duty, DUTY_ON);
    cpus_interrupt(cpus_online());
    const unsigned long saved = hartwood_port_irq_save();
    timer_follow_tick_job();
    hartwood_port_irq_restore(saved);
    return true;
}
