/* A hash table from the recorded addresses that are live to their allocations. */
#ifndef HOST_SIM_REPLAY_LIVE_H
#define HOST_SIM_REPLAY_LIVE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct live_entry {
    uint64_t address; /* 0 in an empty entry */
    uint32_t slot;
    uint32_t offset; /* of a page in its allocation */
};

/* All zeros is empty. Free `entries` when done. */
struct live_table {
    struct live_entry *entries;
    size_t capacity, count;
};

/* The address is not 0, and not in the table. */
void live_add(struct live_table *table, struct live_entry entry);

/* Removes an entry and stores it. False if the address is not there. */
bool live_take(struct live_table *table, uint64_t address, struct live_entry *entry);

/* NULL if the address is not there. The entry stays valid until the table changes. */
struct live_entry *live_find(const struct live_table *table, uint64_t address);

#endif
