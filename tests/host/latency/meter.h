/* Counts the basic blocks of mm/ and sync/ that run while interrupts are off. */
#ifndef TESTS_HOST_LATENCY_METER_H
#define TESTS_HOST_LATENCY_METER_H

#include <hartwood/cpu.h>

#include <stdbool.h>
#include <stdint.h>

#define METER_CPUS 4

extern struct hartwood_cpu_area meter_areas[METER_CPUS];
extern unsigned meter_cpu; /* the one that is being played */

/* The longest stretch with interrupts off that was no pause, and the longest that was one. */
struct stretches {
    uint64_t plain, pausing;
};

/* A public function. Each place that calls it has a record of its own. */
struct site {
    const char *function;
    const char *file;
    int line;
    struct stretches longest;
    bool is_listed;
    struct site *next;
};

/* All that the allocator does from now on is that site's, until the next begins. */
void meter_begin(struct site *site);

/* The sites that have been used since the last call, which the caller may read and clear. */
struct site *meter_collect(void);

#define METERED(name, ...)                                                                         \
    __extension__({                                                                                \
        static struct site site_ = {.function = #name, .file = __FILE__, .line = __LINE__};        \
        meter_begin(&site_);                                                                       \
        name(__VA_ARGS__);                                                                         \
    })

#endif
