/* Time, each hart's alarm, and sleeping. */
#ifndef KERNEL_BASE_CLOCK_H
#define KERNEL_BASE_CLOCK_H

#include <stdint.h>

/* Until this call, every wait is a spin. */
void clock_init(uint64_t ticks_per_second);

/* Each hart calls it before it sets an alarm. */
void clock_start(void);

uint32_t clock_seconds(void);
uint64_t clock_after(uint64_t microseconds);

/* When this hart's timer interrupt comes next. Interrupts must be off. */
void clock_set_alarm(uint64_t time);
uint64_t clock_alarm(void);

/* Sleeps for up to that long, whether interrupts are on or off. */
void clock_nap(uint64_t microseconds);

/* A wait that can give up counts these naps and not the clock, so a busy host stretches it too. */
#define PATIENT_NAP             1000
#define PATIENT_NAPS_PER_SECOND 1000

#endif
