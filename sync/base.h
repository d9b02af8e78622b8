/* Compiler hints and arithmetic that every freestanding file uses. */
#ifndef SYNC_BASE_H
#define SYNC_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Tested with a plain `if`, so that both builds compile all of the code. */
#ifndef HARTWOOD_DEBUG
#define HARTWOOD_DEBUG 0
#endif

#define CACHE_LINE      64
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define LIKELY(x)       __builtin_expect(!!(x), 1)
#define UNLIKELY(x)     __builtin_expect(!!(x), 0)
#define ALWAYS_INLINE   static inline __attribute__((always_inline))
#define OUT_OF_LINE     __attribute__((noinline))
#define FAST_PATH       __attribute__((aligned(CACHE_LINE))) /* so that it spans the fewest lines */

/* Hides how a value was computed, so that the compiler keeps it instead of computing it again. */
#define KEEP(value) __asm__("" : "+r"(value))

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline bool is_power_of_two(uint64_t x)
{
    return x != 0 && (x & (x - 1)) == 0;
}

/* `align` is a power of two. */
static inline uint64_t align_up(uint64_t x, uint64_t align)
{
    return (x + align - 1) & ~(align - 1);
}

static inline uint64_t align_down(uint64_t x, uint64_t align)
{
    return x & ~(align - 1);
}

/* x is not 0. Written out because the builtin calls libgcc on rv64imac. */
static inline unsigned floor_log2(uint64_t x)
{
    unsigned log = 0;
    for (unsigned step = 32; step != 0; step /= 2) {
        const unsigned shift = (x >> step) != 0 ? step : 0;
        x >>= shift;
        log += shift;
    }
    return log;
}

#endif
