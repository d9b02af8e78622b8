/* The firmware's console. Print with sync_printf, and read with hartwood_read_byte. */
#ifndef KERNEL_CONSOLE_H
#define KERNEL_CONSOLE_H

/* Once the other harts are stopped: starts a fresh line, and ignores the lock from now on. */
void console_seize(void);

#endif
