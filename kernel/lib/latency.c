#include "kernel/lib/latency.h"

#include "sync/base.h"

void latency_add(struct latency *latency, uint64_t nanoseconds)
{
    const uint64_t shift = floor_log2(nanoseconds / LATENCY_STEPS | 1);
    latency->buckets[shift * LATENCY_STEPS + (nanoseconds >> shift)]++;
    latency->calls++;
}

uint64_t latency_percentile(const struct latency *latency, unsigned thousandths)
{
    uint64_t bucket = 0;
    for (uint64_t seen = latency->buckets[0]; seen * 1000 < latency->calls * thousandths;)
        seen += latency->buckets[++bucket];
    const uint64_t shift = bucket < LATENCY_STEPS ? 0 : bucket / LATENCY_STEPS - 1;
    return ((bucket - shift * LATENCY_STEPS + 1) << shift) - 1;
}
