/* Repeatable random numbers. This includes nothing, so that it can be built into Linux too. */
#ifndef KERNEL_LIB_RANDOM_H
#define KERNEL_LIB_RANDOM_H

/* 32 bits from Knuth's linear congruential generator, whose low bits are too regular to use. */
static inline unsigned hartwood_random(__UINT64_TYPE__ *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(*state >> 32);
}

#endif
