#include "kernel/discover/probe.h"

#include "sync/base.h"

#define PATTERN 0x5ac3a53c96e10f78UL

/* Two words, so that a bus that merely echoes the last write does not pass for RAM. */
static bool holds_writes(const struct probe_bus *bus, uint64_t step)
{
    const uint64_t first = step, last = step + PROBE_STEP - sizeof(uint64_t);
    uint64_t old_first, old_last, new_first, new_last;
    if (!bus->read(first, &old_first) || !bus->read(last, &old_last))
        return false;
    const bool held = bus->write(first, old_first ^ PATTERN) &&
                      bus->write(last, old_last ^ ~PATTERN) && bus->read(first, &new_first) &&
                      bus->read(last, &new_last) && new_first == (old_first ^ PATTERN) &&
                      new_last == (old_last ^ ~PATTERN);
    bus->write(first, old_first);
    bus->write(last, old_last);
    return held;
}

/* Writes only to `known`, since `other` may be the mirror image of something reserved. */
static bool is_mirror(const struct probe_bus *bus, uint64_t known, uint64_t other)
{
    uint64_t old, before, after;
    if (!bus->read(known, &old) || !bus->read(other, &before) || before != old)
        return false;
    const bool follows =
        bus->write(known, old ^ PATTERN) && bus->read(other, &after) && after != before;
    bus->write(known, old);
    return follows;
}

static bool is_unreserved(const struct hartwood_memmap *map, uint64_t step)
{
    return hartwood_memmap_reservation(map, step, step + PROBE_STEP) == NULL;
}

/* `known` is the first RAM found. Banks repeat at a power of two, and start at a multiple of it. */
static uint64_t end_before_mirror(const struct hartwood_memmap *map, const struct probe_bus *bus,
                                  uint64_t known, uint64_t end)
{
    for (uint64_t size = PROBE_STEP; known + size < end; size *= 2) {
        if (is_unreserved(map, known + size) && is_mirror(bus, known, known + size))
            return align_down(known, size) + size;
    }
    return end;
}

void probe_memory(struct hartwood_memmap *map, uint64_t start, uint64_t end,
                  const struct probe_bus *bus)
{
    for (uint64_t step = start; step < end; step += PROBE_STEP) {
        if (!is_unreserved(map, step) || !holds_writes(bus, step))
            continue;
        if (map->memory_count == 0)
            end = end_before_mirror(map, bus, step, end);
        hartwood_memmap_add(map, step, PROBE_STEP, 0, "probe");
    }
}
