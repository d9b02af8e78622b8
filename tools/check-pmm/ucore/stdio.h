/* Console output. The checker shows it only when a manager's own check fails. */
#ifndef UCORE_STDIO_H
#define UCORE_STDIO_H

#include <defs.h>

int cprintf(const char *format, ...);
int vcprintf(const char *format, __builtin_va_list arguments);
int cputs(const char *line);
void cputchar(int character);
int snprintf(char *buffer, size_t size, const char *format, ...);

#endif
