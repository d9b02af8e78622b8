#include "kernel/timer.h"

#include "arch/riscv/cpu.h"
#include "arch/riscv/sbi.h"
#include "arch/riscv/trap.h"
#include "kernel/halt.h"
#include "kernel/harts.h"
#include "kernel/lib/machine.h"
#include "sync/cpu.h"

#define MILLION 1000000UL
#define BILLION 1000000000UL

/* A waiter spins for about as long as a lock is held, then naps for longer and longer. */
#define SPINS_BEFORE_NAP 1024
#define SHORTEST_NAP     20 /* microseconds */
#define LONGEST_NAP      2000

#define TICK_JOB_ON (1U << 31)

static uint64_t frequency; /* written before the other harts start */

/* Each hart's own, with interrupts off. */
static struct {
    uint64_t next_tick;
    bool has_stimecmp;
} __attribute__((aligned(CACHE_LINE))) timers[HARTWOOD_MAX_CPUS];

/* TICK_JOB_ON plus the number of harts that may be in the job, which changes only when it is 0. */
static struct sync_u32 tick_job_state;
static hartwood_job *tick_job;
static void *tick_job_arg;

/* Silence is counted in the seconds that some hart saw, so a suspended emulator is not a hang. */
static struct sync_u32 latest_second, silent_seconds, watchdog_limit;

void timer_init(uint64_t ticks_per_second)
{
    frequency = ticks_per_second;
    timer_start();
}

uint64_t hartwood_nanoseconds(void)
{
    const uint64_t ticks = riscv_time();
    return ticks / frequency * BILLION + ticks % frequency * BILLION / frequency;
}

static uint64_t after_microseconds(uint64_t microseconds)
{
    return riscv_time() + microseconds * frequency / MILLION + 1;
}

static void set_alarm(uint64_t deadline)
{
    if (timers[this_cpu()].has_stimecmp)
        riscv_set_stimecmp(deadline);
    else
        sbi_set_timer(deadline);
}

static bool tick_job_is_on(void)
{
    return (sync_load(&tick_job_state) & TICK_JOB_ON) != 0;
}

/* Only the watchdog needs an idle tick. With a job, many harts tick less often than a few. */
static uint64_t time_of_next_tick(void)
{
    return after_microseconds(tick_job_is_on() ? 250 * max_size(sync_cpu_count(), 4) : MILLION);
}

static void schedule_tick(uint64_t time)
{
    timers[this_cpu()].next_tick = time;
    set_alarm(time);
}

void timer_start(void)
{
    /* Trying is the only way to learn whether the firmware has enabled Sstc. */
    timers[this_cpu()].has_stimecmp = riscv_try_stimecmp();
    schedule_tick(time_of_next_tick());
}

void watchdog_set_limit(unsigned seconds)
{
    watchdog_feed();
    sync_store_release(&watchdog_limit, seconds);
}

void watchdog_feed(void)
{
    sync_store(&silent_seconds, 0);
}

static void watchdog_check(void)
{
    /* Pairs with the release in watchdog_set_limit. */
    const uint32_t limit = sync_load_acquire(&watchdog_limit);
    if (limit == 0)
        return;
    const uint32_t seen = sync_load(&latest_second), now = (uint32_t)(riscv_time() / frequency);
    if (now > seen && sync_compare_swap(&latest_second, seen, now) == seen &&
        sync_fetch_add(&silent_seconds, 1) >= limit)
        halt_for_hang(limit);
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
    schedule_tick(time_of_next_tick());
}

void timer_follow_tick_job(void)
{
    const uint64_t time = time_of_next_tick();
    if (time < timers[this_cpu()].next_tick)
        schedule_tick(time);
}

bool hartwood_set_tick_job(hartwood_job *job, void *arg)
{
    if (tick_job_is_on())
        sync_fetch_sub(&tick_job_state, TICK_JOB_ON);
    /* Pairs with the subtraction in timer_tick. */
    for (unsigned long spins = 0; sync_load_acquire(&tick_job_state) != 0; spins++)
        hartwood_port_relax(spins);
    if (job == NULL)
        return true;

    tick_job = job;
    tick_job_arg = arg;
    sync_fetch_add(&tick_job_state, TICK_JOB_ON);
    harts_interrupt(harts_online());
    const unsigned long saved = hartwood_port_irq_save();
    timer_follow_tick_job();
    hartwood_port_irq_restore(saved);
    return true;
}

void timer_nap(uint64_t microseconds)
{
    if (frequency == 0)
        return;
    const unsigned long saved = hartwood_port_irq_save();
    set_alarm(after_microseconds(microseconds));
    riscv_wait_for(saved | INTERRUPT_TIMER);
    set_alarm(timers[this_cpu()].next_tick);
    hartwood_port_irq_restore(saved);
}

/* Under an emulator, the hart that we wait for may need the very host core that we spin on. */
void hartwood_port_relax(unsigned long spins)
{
    if (spins < SPINS_BEFORE_NAP)
        return;
    /* Interrupts may be off, so do what they would have done. */
    halt_if_asked(NULL);
    watchdog_check();
    timer_nap(min_size((spins - SPINS_BEFORE_NAP + 1) * SHORTEST_NAP, LONGEST_NAP));
}
