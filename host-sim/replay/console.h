/* Standard error: messages, and a line of progress when it is a terminal. */
#ifndef HOST_SIM_REPLAY_CONSOLE_H
#define HOST_SIM_REPLAY_CONSOLE_H

#include "sync/print.h"

#include <stdint.h>

SYNC_PRINTF(1) void replay_warn(const char *format, ...);
SYNC_PRINTF(1) _Noreturn void replay_fail(const char *format, ...); /* exits with status 1 */

/* Call it as often as every few thousand events. A `total` of 0 is unknown. */
void replay_progress(const char *stage, uint64_t events, uint64_t done, uint64_t total);
void replay_erase_progress(void);

uint64_t replay_nanoseconds(void);

/* realloc for an array, which fails the command if the host has no memory. */
void *replay_resize(void *array, size_t count, size_t size);

/*
 * Copies a user's bytes as a terminated string of valid UTF-8, with `?` for each control character
 * or bad byte, and cuts it to fit. Every name passes through here before it is shown.
 */
void replay_printable(char *buffer, size_t size, const char *bytes, size_t length);

/* A path as one word of a shell command, in printable text. It needs 4 bytes for each, and 4 more.
 */
void replay_shell_word(char *buffer, const char *path);

#endif
