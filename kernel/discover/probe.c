/*
 * A data cache answers a read with what was just written, whether or not there is RAM behind it.
 * No instruction empties it on every hart, so the probe pushes its words out by reading many
 * others.
 */
#include "kernel/discover/probe.h"

#include "sync/base.h"

#define PATTERN    0x5ac3a53c96e10f78UL
#define GROUP_SIZE (PROBE_GROUP * PROBE_STEP)

/* The first and last word of a step. Two, so that a bus that echoes the last write is no RAM. */
struct ends {
    uint64_t first, last;
};

/* Steps that may be read from end to end. */
struct group {
    uint64_t steps[PROBE_GROUP];
    size_t count;
};

static uint64_t last_word(uint64_t step)
{
    return step + PROBE_STEP - sizeof(uint64_t);
}

static bool read_ends(const struct probe_bus *bus, uint64_t step, struct ends *ends)
{
    return bus->read(step, &ends->first) && bus->read(last_word(step), &ends->last);
}

static void write_ends(const struct probe_bus *bus, uint64_t step, struct ends ends)
{
    bus->write(step, ends.first);
    bus->write(last_word(step), ends.last);
}

static bool shows(const struct probe_bus *bus, uint64_t step, struct ends expected)
{
    struct ends seen;
    return read_ends(bus, step, &seen) && seen.first == expected.first &&
           seen.last == expected.last;
}

static struct ends changed(struct ends ends)
{
    return (struct ends){ends.first ^ PATTERN, ends.last ^ ~PATTERN};
}

/* Reads every cache line but those of the words under test, which must not look recently used. */
static void sweep(const struct probe_bus *bus, const struct group *group)
{
    uint64_t word;
    for (size_t i = 0; i < group->count; i++) {
        uint64_t offset = SYNC_CACHE_LINE;
        while (offset < PROBE_STEP - SYNC_CACHE_LINE && bus->read(group->steps[i] + offset, &word))
            offset += SYNC_CACHE_LINE;
    }
}

static bool is_unreserved(const struct hartwood_memmap *map, uint64_t step)
{
    return hartwood_memmap_reservation(map, step, step + PROBE_STEP) == NULL;
}

/* All RAM passes this, and so may a cache with nothing behind it. */
static bool takes_writes(const struct hartwood_memmap *map, const struct probe_bus *bus,
                         uint64_t step)
{
    struct ends old;
    if (!is_unreserved(map, step) || !read_ends(bus, step, &old))
        return false;
    write_ends(bus, step, changed(old));
    const bool taken = shows(bus, step, changed(old));
    write_ends(bus, step, old);
    return taken;
}

/* The steps from `start` that take writes, as far as `end` or the next multiple of a group. */
static struct group gather(const struct hartwood_memmap *map, const struct probe_bus *bus,
                           uint64_t start, uint64_t end)
{
    struct group group = {.count = 0};
    end = min_size(end, align_down(start, GROUP_SIZE) + GROUP_SIZE);
    for (uint64_t step = start; step < end; step += PROBE_STEP) {
        if (takes_writes(map, bus, step))
            group.steps[group.count++] = step;
    }
    return group;
}

/* Keeps the steps whose words outlast a sweep. `known` is RAM, and adds to that of a small group.
 */
static void keep_ram(const struct probe_bus *bus, struct group *group, const struct group *known)
{
    struct ends old[PROBE_GROUP] = {{0}};
    for (size_t i = 0; i < group->count; i++) {
        read_ends(bus, group->steps[i], &old[i]);
        write_ends(bus, group->steps[i], changed(old[i]));
    }
    sweep(bus, group);
    if (group->count != 0 && group->count < PROBE_GROUP)
        sweep(bus, known);
    size_t kept = 0;
    for (size_t i = 0; i < group->count; i++) {
        const uint64_t step = group->steps[i];
        if (shows(bus, step, changed(old[i])))
            group->steps[kept++] = step;
        write_ends(bus, step, old[i]);
    }
    group->count = kept;
}

/* Writes only to `known`, since `other` may be the mirror image of something reserved. */
static bool is_mirror(const struct probe_bus *bus, uint64_t known, uint64_t other,
                      const struct group *nearby)
{
    struct ends old;
    if (!read_ends(bus, known, &old))
        return false;
    write_ends(bus, known, changed(old));
    sweep(bus, nearby);
    const bool followed = shows(bus, known, changed(old)) && shows(bus, other, changed(old));
    write_ends(bus, known, old);
    if (!followed)
        return false;
    sweep(bus, nearby);
    return shows(bus, other, old);
}

/*
 * `known` may be the first RAM. Banks repeat at a power of two, and start at a multiple of it.
 * Each size is tried with a sweep that stays inside it, where no mirror has been seen.
 */
static uint64_t end_before_mirror(const struct hartwood_memmap *map, const struct probe_bus *bus,
                                  uint64_t known, uint64_t end)
{
    for (uint64_t size = PROBE_STEP; known + size < end; size *= 2) {
        const uint64_t bank_end = align_down(known, size) + size;
        const struct group nearby = gather(map, bus, known, bank_end);
        if (is_unreserved(map, known + size) && is_mirror(bus, known, known + size, &nearby))
            return bank_end;
    }
    return end;
}

void probe_memory(struct hartwood_memmap *map, uint64_t start, uint64_t end,
                  const struct probe_bus *bus)
{
    struct group known = {.count = 0}; /* the largest group of RAM so far */
    for (uint64_t step = start; step < end;) {
        if (!takes_writes(map, bus, step)) {
            step += PROBE_STEP;
            continue;
        }
        const uint64_t limit = known.count == 0 ? end_before_mirror(map, bus, step, end) : end;
        struct group group = gather(map, bus, step, limit);
        keep_ram(bus, &group, &known);
        for (size_t i = 0; i < group.count; i++)
            hartwood_memmap_add(map, group.steps[i], PROBE_STEP, 0, "probe");
        if (group.count > known.count) {
            known = group;
            end = limit;
        }
        step = align_down(step, GROUP_SIZE) + GROUP_SIZE;
    }
}
