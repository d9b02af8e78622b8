#include "arch/riscv/sv39.h"

#include <hartwood/port.h>

#define ACCESS_BITS 0xeU
#define FRAME_BITS  (((uint64_t)1 << 54) - (1 << 10))

uint64_t sv39_ram_type;

static bool is_leaf(uint64_t entry)
{
    return (entry & ACCESS_BITS) != 0;
}

static uint64_t target_of(uint64_t entry)
{
    return (entry & FRAME_BITS) << 2;
}

static enum sv39_access access_of(uint64_t entry)
{
    return (enum sv39_access)(entry & ACCESS_BITS);
}

static uint64_t *table_of(uint64_t entry)
{
    return physical_to_direct(target_of(entry));
}

/* Other harts walk the tables at any time: they must see an entry whole, and its table filled. */
static void publish(uint64_t *slot, uint64_t entry)
{
    HARTWOOD_PORT_STORE_RELEASE(slot, entry);
}

static void retire(struct sv39_space *space, void *page, uint64_t size)
{
    struct sv39_retired *const retired = page;
    *retired = (struct sv39_retired){space->retired, size};
    space->retired = retired;
}

/* The leaf or empty slot that decides `address`. */
static uint64_t *find_slot(const struct sv39_space *space, uintptr_t address, unsigned *level)
{
    *level = SV39_ROOT_LEVEL;
    uint64_t *slot = &space->root[sv39_index(address, *level)];
    while (*level > 0 && *slot != 0 && !is_leaf(*slot))
        slot = &table_of(*slot)[sv39_index(address, --*level)];
    return slot;
}

bool sv39_lookup(const struct sv39_space *space, uintptr_t address, struct sv39_mapping *mapping)
{
    if (address < DIRECT_MAP_START)
        return false;
    unsigned level;
    const uint64_t entry = *find_slot(space, address, &level);
    mapping->page_size = sv39_span(level);
    mapping->physical = target_of(entry) + address % mapping->page_size;
    mapping->access = access_of(entry);
    return entry != 0;
}

uint64_t sv39_mapped_bytes(const struct sv39_space *space, uintptr_t start, uint64_t size)
{
    uint64_t bytes = 0;
    for (uintptr_t address = start, next; address != start + size; address = next) {
        unsigned level;
        const uint64_t entry = *find_slot(space, address, &level);
        next = sv39_end_of_part(address, start + size, level);
        bytes += entry != 0 ? next - address : 0;
    }
    return bytes;
}

/* Puts a table that means the same in the place of an empty slot or a large page. */
static bool subdivide(struct sv39_space *space, uint64_t *slot, unsigned level)
{
    uint64_t *const table = space->take_table();
    if (table == NULL)
        return false;
    for (size_t i = 0; *slot != 0 && i < SV39_ENTRIES; i++)
        table[i] = sv39_leaf(target_of(*slot) + i * sv39_span(level - 1), access_of(*slot));
    publish(slot, sv39_branch(direct_to_physical(table)));
    return true;
}

/* Afterwards no page lies on both sides of `address`. */
static bool split_at(struct sv39_space *space, uintptr_t address)
{
    for (;;) {
        unsigned level;
        uint64_t *const slot = find_slot(space, address, &level);
        if (*slot == 0 || address % sv39_span(level) == 0)
            return true;
        if (!subdivide(space, slot, level))
            return false;
    }
}

static bool is_empty(const uint64_t *table)
{
    for (size_t i = 0; i < SV39_ENTRIES; i++) {
        if (table[i] != 0)
            return false;
    }
    return true;
}

/* No page straddles either end of the range. */
static void clear(struct sv39_space *space, uint64_t *table, unsigned level, uintptr_t start,
                  uintptr_t end, bool retire_pages)
{
    for (uintptr_t address = start, next; address != end; address = next) {
        next = sv39_end_of_part(address, end, level);
        uint64_t *const slot = &table[sv39_index(address, level)];
        const uint64_t entry = *slot;
        if (entry == 0)
            continue;
        const bool is_table = level > 0 && !is_leaf(entry);
        if (is_table) {
            clear(space, table_of(entry), level - 1, address, next, retire_pages);
            if (!is_empty(table_of(entry)))
                continue;
        }
        publish(slot, 0);
        if (is_table || retire_pages)
            retire(space, table_of(entry), is_table ? PAGE_SIZE : sv39_span(level));
    }
}

bool sv39_map(struct sv39_space *space, uintptr_t start, uint64_t physical, uint64_t size,
              enum sv39_access access)
{
    if (sv39_mapped_bytes(space, start, size) != 0)
        return false;
    for (uint64_t done = 0; done < size;) {
        unsigned level;
        uint64_t *const slot = find_slot(space, start + done, &level);
        const uint64_t span = sv39_span(level);
        if (((start + done) | (physical + done)) % span == 0 && size - done >= span) {
            publish(slot, sv39_leaf(physical + done, access));
            done += span;
        } else if (!subdivide(space, slot, level)) {
            clear(space, space->root, SV39_ROOT_LEVEL, start, start + size, false);
            return false;
        }
    }
    return true;
}

bool sv39_unmap(struct sv39_space *space, uintptr_t start, uint64_t size, bool retire_pages)
{
    if (!split_at(space, start) || !split_at(space, start + size))
        return false;
    clear(space, space->root, SV39_ROOT_LEVEL, start, start + size, retire_pages);
    return true;
}

bool sv39_protect(struct sv39_space *space, uintptr_t start, uint64_t size, enum sv39_access access)
{
    if (!split_at(space, start) || !split_at(space, start + size))
        return false;
    for (uintptr_t address = start; address != start + size;) {
        unsigned level;
        uint64_t *const slot = find_slot(space, address, &level);
        if (*slot != 0)
            publish(slot, sv39_leaf(target_of(*slot), access));
        address = sv39_end_of_part(address, start + size, level);
    }
    return true;
}

void sv39_withdraw(struct sv39_space *space, uintptr_t address)
{
    unsigned level;
    publish(find_slot(space, address, &level), 0);
}
