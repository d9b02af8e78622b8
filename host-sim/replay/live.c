/* Linear probing, at most half full. Removal closes the gap, so churn never slows it down. */
#include "host-sim/replay/live.h"

#include "host-sim/replay/console.h"

#include <stdlib.h>
#include <string.h>

/* Two rounds, because addresses come in strides that one multiplication can line up. */
static size_t home_of(const struct live_table *table, uint64_t address)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    uint64_t hash = address * golden_ratio;
    hash = (hash ^ hash >> 32) * golden_ratio;
    return (size_t)(hash >> 32) & (table->capacity - 1);
}

/* Where the address is, or would go. */
static size_t find(const struct live_table *table, uint64_t address)
{
    size_t at = home_of(table, address);
    while (table->entries[at].address != 0 && table->entries[at].address != address)
        at = (at + 1) & (table->capacity - 1);
    return at;
}

static void grow(struct live_table *table)
{
    const struct live_table old = *table;
    table->capacity = old.capacity == 0 ? 1024 : 2 * old.capacity;
    table->entries = replay_resize(NULL, table->capacity, sizeof(*table->entries));
    memset(table->entries, 0, table->capacity * sizeof(*table->entries));
    for (size_t i = 0; i < old.capacity; i++)
        if (old.entries[i].address != 0)
            table->entries[find(table, old.entries[i].address)] = old.entries[i];
    free(old.entries);
}

void live_add(struct live_table *table, struct live_entry entry)
{
    if (table->count >= table->capacity / 2)
        grow(table);
    table->entries[find(table, entry.address)] = entry;
    table->count++;
}

struct live_entry *live_find(const struct live_table *table, uint64_t address)
{
    struct live_entry *const entry =
        table->count == 0 ? NULL : &table->entries[find(table, address)];
    return entry != NULL && entry->address != 0 ? entry : NULL;
}

bool live_take(struct live_table *table, uint64_t address, struct live_entry *entry)
{
    if (table->count == 0)
        return false;
    size_t gap = find(table, address);
    if (table->entries[gap].address == 0)
        return false;
    *entry = table->entries[gap];
    table->count--;

    const size_t mask = table->capacity - 1;
    for (size_t at = (gap + 1) & mask; table->entries[at].address != 0; at = (at + 1) & mask) {
        const size_t from_home = (at - home_of(table, table->entries[at].address)) & mask;
        if (from_home >= ((at - gap) & mask)) {
            table->entries[gap] = table->entries[at];
            gap = at;
        }
    }
    table->entries[gap].address = 0;
    return true;
}
