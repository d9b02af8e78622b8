/* What must hold of a memory map, whatever its providers were fed. */
#ifndef TESTS_FUZZ_MEMMAP_RULES_H
#define TESTS_FUZZ_MEMMAP_RULES_H

#include "kernel/discover/memmap.h"
#include "tests/fuzz/fuzz.h"

static inline void clear_map(struct hartwood_memmap *map)
{
    map->memory_count = map->reserved_count = 0;
    map->error[0] = map->warning[0] = '\0';
}

static inline void require_sound_ranges(const struct hartwood_memmap *map,
                                        const struct mm_range *ranges, size_t count, bool usable)
{
    for (const struct mm_range *range = ranges; range < ranges + count; range++) {
        REQUIRE(range->start < range->end && (range->start | range->end) % 4096 == 0);
        REQUIRE(range->node < MM_MAX_NODES);
        REQUIRE(range == ranges || range[-1].end + (range[-1].node == range->node) <= range->start);
        for (size_t i = 0; i < map->reserved_count; i++)
            if (usable || map->reserved[i].no_map)
                REQUIRE(map->reserved[i].end <= range->start ||
                        map->reserved[i].start >= range->end);
        uint64_t covered = range->start;
        for (size_t i = 0; i < map->memory_count; i++)
            if (map->memory[i].node == range->node && map->memory[i].start <= covered)
                covered = max_size(covered, map->memory[i].end);
        REQUIRE(covered >= range->end);
    }
}

static inline void finish_and_check(struct hartwood_memmap *map, uint64_t cap)
{
    const bool had_failed = map->error[0] != '\0';
    if (hartwood_memmap_finish(map, cap) != NULL) {
        require_printable(map->error);
        return;
    }
    REQUIRE(!had_failed);
    require_sound_ranges(map, map->usable, map->usable_count, true);
    require_sound_ranges(map, map->mappable, map->mappable_count, false);
    uint64_t total = 0;
    for (size_t i = 0; i < map->usable_count; i++)
        total += map->usable[i].end - map->usable[i].start;
    REQUIRE(total != 0 && (cap == 0 || total <= cap));
    for (size_t i = 0; i < map->memory_count; i++)
        require_printable(map->memory[i].name);
    for (size_t i = 0; i < map->reserved_count; i++)
        require_printable(map->reserved[i].name);
    hartwood_memmap_print(map);
}

#endif
