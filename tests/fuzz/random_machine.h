/*
 * An allocator whose ranges, nodes, zones and CPUs come from the input. One thread plays each CPU
 * in turn, so an input always does the same; races are the business of tests/explore/.
 */
#ifndef TESTS_FUZZ_RANDOM_MACHINE_H
#define TESTS_FUZZ_RANDOM_MACHINE_H

#include "host-sim/lib/sim_private.h"
#include "sync/cpu.h"
#include "tests/fuzz/fuzz.h"
#include "tests/suite/scan.h"

#include <hartwood/stats.h>

#define FIRST_PFN   (0x100000 - 1024) /* so that 4 GiB lies inside */
#define MOST_PAGES  4096
#define MOST_RANGES 3
#define MOST_NODES  2
#define MOST_CPUS   3
#define HUGE_PAGES  ((size_t)512)
#define MOST_BYTES  512 /* of an input: about a hundred calls, some of them repeated */

static struct hartwood_cpu_area cpu_areas[MOST_CPUS];
static struct mm_config config;
static bool is_given[MOST_PAGES], is_lent[MOST_PAGES]; /* by frame, from FIRST_PFN */
static bool has_lent;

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
    const size_t bytes = (MOST_PAGES + 1) * MM_PAGE_SIZE;
    if (memory == NULL) {
        memory = aligned_alloc(MM_PAGE_SIZE, bytes);
        REQUIRE(memory != NULL && sim_fence_init() == 0);
    }
    HARTWOOD_PORT_EXPOSE(memory, bytes);

    const size_t layout = take(input, 1) % SYNC_COUNT_OF(layouts), shape = take(input, 1);
    config = (struct mm_config){
        .ranges = ranges,
        .range_count = 1 + shape / 2 % MOST_RANGES,
        .direct_map_offset = (uintptr_t)memory + (shape / 128 - FIRST_PFN) * MM_PAGE_SIZE,
        .cpu_areas = cpu_areas,
        .cpus = MOST_CPUS,
        .zones = layouts[layout],
        .zone_count = layouts[layout][0].percent == 100 ? 1 : 3,
        .no_page_caches = shape % 2 != 0,
        .cpu_nodes = cpu_nodes,
    };
    uint64_t end = FIRST_PFN;
    memset(is_given, 0, sizeof(is_given));
    memset(is_lent, 0, sizeof(is_lent));
    has_lent = false;
    for (size_t i = 0; i < config.range_count; i++) {
        const uint64_t place = take(input, 1), start = end + place / MOST_NODES % 16;
        /* One range in four is long, since only a whole 2 MiB block is hinted, lent or won. */
        const size_t most = MOST_PAGES / config.range_count - 40,
                     size = take_size(input, 11) % most;
        end = start + 24 + (place % 128 >= 96 ? most - size : size);
        ranges[(i + shape / 8) % config.range_count] =
            (struct mm_range){start * MM_PAGE_SIZE, end * MM_PAGE_SIZE, place % MOST_NODES};
        memset(&is_given[start - FIRST_PFN], true, end - start);
    }
    sim_become(&cpu_areas[0]);
    return mm_init(&config) == NULL;
}

/* Which frames are free or cached, by the allocator's own account. */
static inline struct frames frames_now(void)
{
    static uint8_t states[MOST_PAGES];
    static bool is_free[MOST_PAGES];
    mm_get_page_states(FIRST_PFN, MOST_PAGES, states);
    for (size_t i = 0; i < MOST_PAGES; i++)
        is_free[i] = states[i] == MM_PAGE_FREE || states[i] == MM_PAGE_CACHED;
    return (struct frames){FIRST_PFN, MOST_PAGES, is_free};
}

/* Adds any range, or one that ends where known memory begins. Returns the pages gained. */
static inline size_t add_memory(struct fuzz_input *input)
{
    const size_t first = take(input, 2) % MOST_PAGES, choice = take(input, 1);
    size_t pages = min_size(1 + take_size(input, 11), MOST_PAGES - first);
    const bool *const known = memchr(&is_given[first], true, pages);
    const bool overlaps = known != NULL && (known == &is_given[first] || choice >= 128);
    if (known != NULL && !overlaps)
        pages = (size_t)(known - &is_given[first]);

    struct mm_stats before, after;
    mm_get_stats(&before);
    const char *const error = mm_add_memory(
        &(struct mm_range){(FIRST_PFN + first) * MM_PAGE_SIZE,
                           (FIRST_PFN + first + pages) * MM_PAGE_SIZE, choice % MOST_NODES});
    mm_get_stats(&after);
    const size_t gained = after.total_pages - before.total_pages;
    REQUIRE(after.free_pages >= before.free_pages + gained); /* its drain may free slabs too */
    REQUIRE((error == NULL) == (gained != 0) && gained <= pages);
    if (overlaps)
        REQUIRE(error != NULL && strstr(error, "overlaps") != NULL);
    else if (error != NULL)
        REQUIRE(pages < 16 && strstr(error, "too small") != NULL);
    else
        memset(&is_given[first], true, pages);
    return gained;
}

/*
 * Lends some blocks, or a range that is a little off. It must be taken exactly if it is a good one.
 * Only a drain tells which slabs are as good as free.
 */
static inline void lend(struct fuzz_input *input, bool holds_objects)
{
    const size_t place = take(input, 1), flaw = take(input, 1);
    if (flaw % 2 == 0 || holds_objects)
        mm_drain();
    const size_t first = (1 + place % 8) % 8 * HUGE_PAGES + (flaw == 255);
    const size_t n = (flaw < 192 ? 1 : place / 8 % 4) * HUGE_PAGES + (flaw == 254);
    const struct wish wish = {n, HUGE_PAGES, 0, UINT64_MAX, SCAN_ANY, SCAN_ANY};
    const bool is_good =
        n != 0 && n % HUGE_PAGES == 0 && scan_accepts(frames_now(), wish, FIRST_PFN + first);
    const size_t free_before = mm_nr_free_pages();
    REQUIRE((mm_keep_movable(FIRST_PFN + first, n) == NULL) == is_good);
    REQUIRE(mm_nr_free_pages() == free_before);
    if (is_good)
        memset(&is_lent[first], true, n);
    has_lent |= is_good;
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
    int zone, node; /* or SCAN_ANY */
};

#define ANYWHERE ((struct source){0, SCAN_ANY, SCAN_ANY})

static inline struct source take_source(struct fuzz_input *input)
{
    static const unsigned hints[] = {0, MM_MOVABLE, MM_MOVABLE, MM_RECLAIMABLE};
    static const unsigned efforts[] = {0,         0,         0,      0,
                                       MM_INSIST, MM_INSIST, MM_TRY, MM_TRY | MM_INSIST};
    const unsigned word = (unsigned)take(input, 2);
    const unsigned flags = (word % 2 != 0 ? MM_ZERO : 0) | hints[word / 64 % SYNC_COUNT_OF(hints)] |
                           efforts[word / 256 % SYNC_COUNT_OF(efforts)] |
                           (word / 2048 % 4 == 3 ? MM_RESERVE : 0);
    const int choice = (int)(word / 2 % 32);
    if (choice >= 25)
        return (struct source){flags | MM_ZONE(choice - 25), choice - 25, SCAN_ANY};
    if (choice >= 22)
        return (struct source){flags | MM_NODE(choice - 22), SCAN_ANY, choice - 22};
    return (struct source){flags, SCAN_ANY, SCAN_ANY};
}

static inline struct wish wish_for(size_t pages, size_t align, struct source source)
{
    return (struct wish){pages, align, 0, UINT64_MAX, source.zone, source.node};
}

static inline bool allows(struct source source, unsigned index, const struct mm_zone_stats *zone)
{
    return (source.zone == SCAN_ANY || source.zone == (int)index) &&
           (source.node == SCAN_ANY || source.node == (int)zone->node);
}

static inline bool is_filled(const void *start, size_t size, uint8_t byte)
{
    const uint8_t *const bytes = start;
    return size == 0 || (bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

#endif
