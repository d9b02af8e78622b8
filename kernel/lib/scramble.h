/* One step of SplitMix64, by Steele, Lea and Flood. */
#ifndef KERNEL_LIB_SCRAMBLE_H
#define KERNEL_LIB_SCRAMBLE_H

#include <stdint.h>

#define HARTWOOD_SCRAMBLE_STEP 0x9e3779b97f4a7c15

/* Each bit of the result depends on every bit of the input. */
static inline uint64_t hartwood_scramble(uint64_t bits)
{
    bits += HARTWOOD_SCRAMBLE_STEP;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

#endif
