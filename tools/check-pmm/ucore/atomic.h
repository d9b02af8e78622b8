/* Bit operations on arrays of words. The checker's lock makes them atomic. */
#ifndef UCORE_ATOMIC_H
#define UCORE_ATOMIC_H

#include <defs.h>

static inline bool test_bit(int bit, const volatile void *words)
{
    return (((const volatile uint8_t *)words)[bit / 8] >> (bit % 8)) & 1;
}

static inline void change_bit(int bit, volatile void *words)
{
    ((volatile uint8_t *)words)[bit / 8] ^= (uint8_t)(1U << (bit % 8));
}

static inline bool test_and_set_bit(int bit, volatile void *words)
{
    const bool was_set = test_bit(bit, words);
    if (!was_set)
        change_bit(bit, words);
    return was_set;
}

static inline bool test_and_clear_bit(int bit, volatile void *words)
{
    const bool was_set = test_bit(bit, words);
    if (was_set)
        change_bit(bit, words);
    return was_set;
}

#define set_bit(bit, words)   ((void)test_and_set_bit(bit, words))
#define clear_bit(bit, words) ((void)test_and_clear_bit(bit, words))

#endif
