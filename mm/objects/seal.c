#include "mm/objects/seal.h"

uint64_t mm_secret;

void mm_seals_init(uint64_t secret)
{
    /* Spreads even a small number, such as a clock's, over all of the bits. */
    for (unsigned round = 0; round < 3; round++) {
        secret = (secret + 1) * 0x9e3779b97f4a7c15U;
        secret ^= secret >> 29;
    }
    mm_secret = (secret & ~MM_SECRET_FIXED_MASK) | MM_SECRET_FIXED_BITS;
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_cpu_of(id)->key = mm_key_of(MM_PLACE_CPU_0 + id);
}
