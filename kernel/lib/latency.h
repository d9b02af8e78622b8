/* Percentiles of any number of times, in fixed space and to within a sixteenth. */
#ifndef KERNEL_LIB_LATENCY_H
#define KERNEL_LIB_LATENCY_H

#include <stdint.h>

#define LATENCY_STEPS 16 /* buckets for each power of two */

struct latency {
    uint64_t calls;
    uint64_t buckets[64 * LATENCY_STEPS];
};

void latency_add(struct latency *latency, uint64_t nanoseconds);

/* The time that this many thousandths of the calls did not exceed; 0 if there were none. */
uint64_t latency_percentile(const struct latency *latency, unsigned thousandths);

#endif
