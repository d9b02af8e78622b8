/* Assertions are always evaluated: the course's checks allocate inside them. */
#ifndef UCORE_ASSERT_H
#define UCORE_ASSERT_H

#include <defs.h>

__noreturn void __panic(const char *file, int line, const char *format, ...);
void __warn(const char *file, int line, const char *format, ...);

#define panic(...) __panic(__FILE__, __LINE__, __VA_ARGS__)
#define warn(...)  __warn(__FILE__, __LINE__, __VA_ARGS__)

#define assert(condition)                                                                          \
    do {                                                                                           \
        if (!(condition))                                                                          \
            panic("assertion failed: %s", #condition);                                             \
    } while (0)

#define static_assert(condition, ...) _Static_assert(condition, #condition)

#endif
