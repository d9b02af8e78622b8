/* Each hart's tick, which runs the watchdog, mm_trim and the tick job of kernel/lib/machine.h. */
#ifndef KERNEL_SMP_TIMER_H
#define KERNEL_SMP_TIMER_H

/* Starts this hart's tick. */
void timer_start(void);

/* For the trap handler. */
void timer_tick(void);
void timer_follow_tick_job(void);

#endif
