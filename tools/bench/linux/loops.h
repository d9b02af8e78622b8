/*
 * What the loops need from the allocator that they measure. in_linux.c and in_hartwood.c each
 * supply it. Linux has no C library, so neither this file nor loops.c includes a standard header.
 */
#ifndef TOOLS_BENCH_LINUX_LOOPS_H
#define TOOLS_BENCH_LINUX_LOOPS_H

#include "tools/bench/counting.h"

#define LOOP_CACHE_BYTES    192
#define LOOP_CONSTANT_BYTES 64

enum loop_kind {
    LOOP_KMALLOC,          /* the amount is in bytes */
    LOOP_KMALLOC_CONSTANT, /* of LOOP_CONSTANT_BYTES, which the compiler knows */
    LOOP_KMALLOC_RECLAIMABLE,
    LOOP_CACHE, /* a named cache of LOOP_CACHE_BYTES */
    LOOP_CACHE_RECLAIMABLE,
    LOOP_PAGES, /* the amount is an order */
    LOOP_PAGES_MOVABLE,
};

/* These four only describe a call, so that choosing it and its arguments is not counted. */
struct bench_call loop_allocation(enum loop_kind kind, unsigned long amount);
struct bench_call loop_release(enum loop_kind kind, unsigned long amount, unsigned long held);
/* The first call returns how many single pages it has put into the empty slots. */
struct bench_call loop_batch_allocation(const unsigned long *slots, unsigned long count);
struct bench_call loop_batch_release(const unsigned long *slots, unsigned long count);

void loop_sample(const char *loop, const char *column, unsigned long value);

/* Runs every loop and prints its samples. Returns NULL, or why it could not. */
const char *loops_run(void);

#endif
