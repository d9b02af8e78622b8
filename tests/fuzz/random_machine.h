/*
 * An allocator whose ranges, nodes, zones and CPUs come from the input. One thread plays each CPU
 * in turn, so an input always does the same; races are the business of host-sim/explore/.
 */
#ifndef TESTS_FUZZ_RANDOM_MACHINE_H
#define TESTS_FUZZ_RANDOM_MACHINE_H

#include "host-sim/lib/sim_private.h"
#include "sync/cpu.h"
#include "tests/fuzz/fuzz.h"

#include <hartwood/stats.h>

#define FIRST_PFN   0x80000
#define MOST_PAGES  4096
#define MOST_RANGES 3
#define MOST_NODES  2
#define MOST_CPUS   3
#define MOST_BYTES  512 /* of an input: about a hundred calls, some of them repeated */

static struct hartwood_cpu_area cpu_areas[MOST_CPUS];
static struct mm_config config;

/* A number below 2^bits, with small ones as likely as large ones. */
static inline size_t take_size(struct fuzz_input *input, unsigned bits)
{
    const uint64_t word = take(input, 3);
    return word >> 8 & (((size_t)2 << (word & 0xff) % bits) - 1);
}

/* False if the allocator refuses the machine as too small. */
static inline bool start_machine(struct fuzz_input *input)
{
    static const struct mm_zone_share layouts[][3] = {
        {{MM_BUDDY, 100}},
        {{MM_FIRST_FIT, 100}},
        {{MM_BEST_FIT, 100}},
        {{MM_BUDDY, 30}, {MM_BUDDY, 30}, {MM_FIRST_FIT, 40}},
        {{MM_BEST_FIT, 50}, {MM_BUDDY, 25}, {MM_FIRST_FIT, 25}},
    };
    static const uint8_t cpu_nodes[MOST_CPUS] = {0, 0, 1};
    static struct mm_range ranges[MOST_RANGES];
    static char *memory;
    const size_t bytes = MOST_PAGES * MM_PAGE_SIZE;
    if (memory == NULL) {
        memory = aligned_alloc(bytes, bytes);
        REQUIRE(memory != NULL && sim_fence_init() == 0);
    }
    HARTWOOD_PORT_EXPOSE(memory, bytes);

    const size_t layout = take(input, 1) % COUNT_OF(layouts), shape = take(input, 1);
    config = (struct mm_config){
        .ranges = ranges,
        .range_count = 1 + shape / 2 % MOST_RANGES,
        .direct_map_offset = (uintptr_t)memory - FIRST_PFN * MM_PAGE_SIZE,
        .cpu_areas = cpu_areas,
        .cpus = MOST_CPUS,
        .zones = layouts[layout],
        .zone_count = layouts[layout][0].percent == 100 ? 1 : 3,
        .no_page_caches = shape % 2 != 0,
        .cpu_nodes = cpu_nodes,
    };
    uint64_t end = FIRST_PFN;
    unsigned node = 0; /* it only rises, so that no zone spans another's pages */
    for (size_t i = 0; i < config.range_count; i++) {
        const uint64_t place = take(input, 1), start = end + place / MOST_NODES % 16;
        end = start + 24 + take_size(input, 11) % (MOST_PAGES / MOST_RANGES - 40);
        node = (unsigned)max_size(node, place % MOST_NODES);
        ranges[i] = (struct mm_range){start * MM_PAGE_SIZE, end * MM_PAGE_SIZE, node};
    }
    sim_become(&cpu_areas[0]);
    return mm_init(&config) == NULL;
}

/* Moves to the CPU that the next byte picks, and returns which of `kinds` calls it picks. */
static inline unsigned next_call(struct fuzz_input *input, unsigned kinds, unsigned *cpu)
{
    const unsigned byte = (unsigned)take(input, 1);
    *cpu = byte % MOST_CPUS;
    sim_become(&cpu_areas[*cpu]);
    return byte / MOST_CPUS % kinds;
}

/* Where a request may be served from. Some name a zone or a node that does not exist. */
struct source {
    unsigned flags;
    int zone, node; /* -1: any */
};

static inline struct source take_source(struct fuzz_input *input)
{
    const unsigned byte = (unsigned)take(input, 1), zero = byte % 2 != 0 ? MM_ZERO : 0;
    const int choice = (int)(byte / 2 % 32);
    if (choice >= 25)
        return (struct source){zero | MM_ZONE(choice - 25), choice - 25, -1};
    if (choice >= 22)
        return (struct source){zero | MM_NODE(choice - 22), -1, choice - 22};
    return (struct source){zero, -1, -1};
}

static inline bool allows(struct source source, unsigned index, const struct mm_zone_stats *zone)
{
    return (source.zone < 0 || source.zone == (int)index) &&
           (source.node < 0 || source.node == (int)zone->node);
}

static inline bool is_filled(const void *start, size_t size, uint8_t byte)
{
    const uint8_t *const bytes = start;
    return size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

#endif
