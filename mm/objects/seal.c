#include "mm/objects/seal.h"

uint64_t mm_secret;

void mm_seals_init(uint64_t secret)
{
    /* Spreads even a small number, such as a clock's, over all of the bits. */
    for (unsigned round = 0; round < 3; round++) {
        secret = (secret + 1) * 0x9e3779b97f4a7c15U;
        secret ^= secret >> 29;
    }
    /* An object's address ends in 000, so the lower half of a seal is never 0, as data often is. */
    mm_secret = secret | 1;
}
