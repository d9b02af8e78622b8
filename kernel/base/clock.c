#include "kernel/base/clock.h"

#include "arch/riscv/cpu.h"
#include "arch/riscv/sbi.h"
#include "arch/riscv/trap.h"
#include "kernel/base/cpus.h"

#define MILLION 1000000UL
#define BILLION 1000000000UL

static uint64_t frequency; /* written before the other harts start */

/* Each hart's own, with interrupts off. */
static struct {
    uint64_t alarm;
    bool has_stimecmp;
} __attribute__((aligned(SYNC_CACHE_LINE))) timers[HARTWOOD_MAX_CPUS];

void clock_init(uint64_t ticks_per_second)
{
    frequency = ticks_per_second;
}

void clock_start(void)
{
    /* Trying is the only way to learn whether the firmware has enabled Sstc. */
    timers[this_cpu()].has_stimecmp = riscv_try_stimecmp();
}

uint32_t clock_seconds(void)
{
    return (uint32_t)(riscv_time() / frequency);
}

uint64_t hartwood_nanoseconds(void)
{
    const uint64_t ticks = riscv_time();
    return ticks / frequency * BILLION + ticks % frequency * BILLION / frequency;
}

uint64_t clock_after(uint64_t microseconds)
{
    return riscv_time() + microseconds * frequency / MILLION + 1;
}

static void program_timer(uint64_t deadline)
{
    if (timers[this_cpu()].has_stimecmp)
        riscv_set_stimecmp(deadline);
    else
        sbi_set_timer(deadline);
}

void clock_set_alarm(uint64_t time)
{
    timers[this_cpu()].alarm = time;
    program_timer(time);
}

uint64_t clock_alarm(void)
{
    return timers[this_cpu()].alarm;
}

void clock_nap(uint64_t microseconds)
{
    if (frequency == 0)
        return;
    const unsigned long saved = hartwood_port_irq_save();
    program_timer(clock_after(microseconds));
    riscv_wait_for(saved | INTERRUPT_TIMER);
    program_timer(clock_alarm());
    hartwood_port_irq_restore(saved);
}
