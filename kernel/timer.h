/* Time, each hart's tick, sleeping, and the watchdog. */
#ifndef KERNEL_TIMER_H
#define KERNEL_TIMER_H

#include <stdint.h>

/* Until this call, every wait is a spin and there is no watchdog. */
void timer_init(uint64_t ticks_per_second);

/* Starts this hart's tick. */
void timer_start(void);

/* Sleeps for up to that long, whether interrupts are on or off. */
void timer_nap(uint64_t microseconds);

/* A wait that can give up counts these naps and not the clock, so a busy host stretches it too. */
#define PATIENT_NAP             1000
#define PATIENT_NAPS_PER_SECOND 1000

/* For the trap handler. */
void timer_tick(void);
void timer_follow_tick_job(void);

/* The watchdog reports a hang once the console has neither printed nor listened for so long. */
void watchdog_set_limit(unsigned seconds);
void watchdog_feed(void);

#endif
