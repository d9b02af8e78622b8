/* The firmware's console. Print with sync_printf, and read with hartwood_read_byte. */
#ifndef KERNEL_BASE_CONSOLE_H
#define KERNEL_BASE_CONSOLE_H

/* Once the other harts are stopped: starts a fresh line, and ignores the lock from now on. */
void console_seize(void);

/* For the watchdog. Printing or listening ends a silence; counting returns its length so far. */
void console_end_silence(void);
unsigned console_count_silent_second(void);

#endif
