/* The watchdog reports a hang once the console has neither printed nor listened for too long. */
#ifndef KERNEL_BASE_WATCHDOG_H
#define KERNEL_BASE_WATCHDOG_H

/* Until this call there is no watchdog. The clock must be running. */
void watchdog_set_limit(unsigned seconds);

/* For each tick, and for each wait that may have interrupts off. */
void watchdog_check(void);

#endif
