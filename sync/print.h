/*
 * Formatted output without a C library. Conversions: %s %c %d %u %x %p %%, with the flags - and 0,
 * a width, a precision for %s (each may be *), and the lengths l, ll and z.
 */
#ifndef SYNC_PRINT_H
#define SYNC_PRINT_H

#include <stdarg.h>
#include <stddef.h>

#define SYNC_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Up to 256 bytes reach the port in one piece, so lines from different CPUs do not mix. */
SYNC_PRINTF(1) void sync_printf(const char *format, ...);
void sync_vprintf(const char *format, va_list arguments);

/* Cuts the text to fit, always terminates it if size > 0, and returns the length stored. */
SYNC_PRINTF(3) size_t sync_format(char *buffer, size_t size, const char *format, ...);
size_t sync_vformat(char *buffer, size_t size, const char *format, va_list arguments);

SYNC_PRINTF(1) _Noreturn void sync_panic(const char *format, ...);

#endif
