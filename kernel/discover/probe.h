/* Looks for RAM that nothing describes. Plain C above the bus, so it also runs against a fake. */
#ifndef KERNEL_DISCOVER_PROBE_H
#define KERNEL_DISCOVER_PROBE_H

#include "kernel/discover/memmap.h"

#define PROBE_STEP ((uint64_t)1 << 20)
#define PROBE_GROUP                                                                                \
    16 /* steps that are tested together, and read in between to empty the caches                  \
        */

/* Access to a word by its physical address. Both return false on a fault. */
struct probe_bus {
    bool (*read)(uint64_t address, uint64_t *value);
    bool (*write)(uint64_t address, uint64_t value);
};

/*
 * Adds to `map`, which has no memory yet, each step of [start, end) that holds what is written to
 * it. Restores what it wrote, and touches no step that a reservation touches. Where a bank turns
 * out to repeat, because the board ignores an address line, the search ends.
 */
void probe_memory(struct hartwood_memmap *map, uint64_t start, uint64_t end,
                  const struct probe_bus *bus);

#endif
