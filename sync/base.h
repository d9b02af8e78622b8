/* Compiler hints and arithmetic that every freestanding file uses. */
#ifndef SYNC_BASE_H
#define SYNC_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if UINTPTR_MAX != UINT64_MAX
#error "Hartwood needs a target with 64 bits in a pointer; 32-bit targets are not supported"
#endif

/* Tested with a plain `if`, so that both builds compile all of the code. */
#ifndef HARTWOOD_DEBUG
#define HARTWOOD_DEBUG 0
#endif

#define SYNC_CACHE_LINE      64
#define SYNC_COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define SYNC_LIKELY(x)       __builtin_expect(!!(x), 1)
#define SYNC_UNLIKELY(x)     __builtin_expect(!!(x), 0)
#define SYNC_INLINE          static inline __attribute__((always_inline))
#define SYNC_NOINLINE        __attribute__((noinline))
#define SYNC_FAST_PATH                                                                             \
    __attribute__((aligned(SYNC_CACHE_LINE))) /* so that it spans the fewest lines */

/* Inlines all that a function calls, down to what is SYNC_NOINLINE. Not in debug builds, whose
 * backtraces should show each call. */
#if HARTWOOD_DEBUG
#define SYNC_FLATTEN
#else
#define SYNC_FLATTEN __attribute__((flatten))
#endif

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

/* The builtins for these three would call libgcc where the processor has no such instruction. */

static inline unsigned count_ones(uint64_t x)
{
    x -= x >> 1 & 0x5555555555555555U;
    x = (x & 0x3333333333333333U) + (x >> 2 & 0x3333333333333333U);
    return (unsigned)(((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fU) * 0x0101010101010101U >> 56);
}

#if defined(__x86_64__) || defined(__aarch64__) || defined(__riscv_zbb)

/* For both, x is not 0. */
static inline unsigned trailing_zeros(uint64_t x)
{
    return (unsigned)__builtin_ctzll(x);
}

static inline unsigned floor_log2(uint64_t x)
{
    return 63 - (unsigned)__builtin_clzll(x);
}

#else

static inline unsigned trailing_zeros(uint64_t x)
{
    return count_ones(~x & (x - 1));
}

static inline unsigned floor_log2(uint64_t x)
{
#pragma GCC unroll 6
    for (unsigned shift = 1; shift < 64; shift *= 2)
        x |= x >> shift;
    return count_ones(x) - 1;
}

#endif

#endif
