/* The per-CPU memory that a kernel lends to mm/ and sync/. */
#ifndef HARTWOOD_CPU_H
#define HARTWOOD_CPU_H

#include <stddef.h>

#define HARTWOOD_MAX_CPUS 64

/* Opaque. Define an array of them, one for each CPU, and pass it to mm_init. */
struct hartwood_cpu_area {
    unsigned char opaque[4096];
} __attribute__((aligned(64)));

#endif
