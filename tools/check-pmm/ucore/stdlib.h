/* From the host's C library. */
#ifndef UCORE_STDLIB_H
#define UCORE_STDLIB_H

#include <defs.h>

#define RAND_MAX 2147483647

int rand(void);
void srand(unsigned int seed);

#endif
