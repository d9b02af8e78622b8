/*
 * The suite on a machine that nodes= cannot describe: node 1 has CPUs but no memory, nodes 3 and 7
 * have memory but no CPU, and the distances follow neither the numbers nor the addresses.
 */
#include "host-sim/cli/commands.h"
#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/suite/suite.h"
#include "tests/suite/tools.h"

#include <hartwood/sim.h>

#include <stdio.h>
#include <stdlib.h>

#define NODE_BYTES ((uint64_t)8 << 20)
#define NODES      4 /* with memory */
#define CPUS       4

static const uint8_t memory_nodes[NODES] = {3, 0, 7, 2};
static const uint8_t cpu_nodes[CPUS] = {0, 1, 2, 1};
static const uint8_t distances[MM_MAX_NODES][MM_MAX_NODES] = {
    [0] = {[0] = 10, [1] = 12, [2] = 40, [3] = 30, [7] = 20},
    [1] = {[0] = 30, [1] = 10, [2] = 20, [3] = 15, [7] = 255},
    [2] = {[0] = 11, [1] = 20, [2] = 10, [3] = 13, [7] = 12},
};
static const uint8_t expected_order[][NODES] = {
    [0] = {0, 7, 3, 2},
    [1] = {3, 2, 0, 7},
    [2] = {2, 0, 7, 3},
};

static unsigned node_of(const void *address)
{
    return zone_stats(zone_of_object(address)).node;
}

static void walk_outward(unsigned cpu, void *unused)
{
    (void)unused;
    CHECK(cpu_stats(cpu).node == cpu_nodes[cpu]);
    struct hoard *hoard = NULL;
    for (size_t rank = 0; rank < NODES; rank++) {
        const unsigned node = expected_order[cpu_nodes[cpu]][rank];
        const size_t sizes[] = {40, 3 * MM_PAGE_SIZE};
        for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
            void *const object = mm_kmalloc(sizes[i], 0);
            CHECK(object != NULL && node_of(object) == node);
            mm_kfree(object);
        }
        CHECK(hoard_take(&hoard, 1, 0) == 1 && node_of(hoard) == node);
        mm_drain();
        hoard_take(&hoard, mm_nr_free_pages(), MM_NODE(node));
    }
    CHECK(mm_nr_free_pages() == 0);
    hoard_free(hoard);
    mm_drain();
}

static void take_by_distance(void)
{
    for (unsigned cpu = 0; cpu < CPUS; cpu++)
        hartwood_run_on(cpu, walk_outward, NULL);
}

static void refuse_node_without_memory(void)
{
    CHECK(mm_alloc_pages(1, MM_NODE(1)) == NULL && mm_kmalloc(8, MM_NODE(1)) == NULL);
}

static void keep_far_memory_out_of_reach(void)
{
    mm_kfree(mm_kmalloc(40, 0));
    mm_kfree(mm_kmalloc(40, MM_NODE(7)));
    struct hoard *hoard = NULL;
    CHECK(hoard_take(&hoard, 1, MM_NODE(7)) == 1);
    hoard_free(hoard);

    hoard = NULL;
    void *const object = mm_kmalloc(40, 0);
    CHECK(node_of(object) == 0 && hoard_take(&hoard, 1, 0) == 1 && node_of(hoard) == 0);
    hoard_free(hoard);
    mm_kfree(object);
}

static const struct test node_tests[] = {
    {"nodes.by-distance", take_by_distance},
    {"nodes.without-memory", refuse_node_without_memory},
    {"nodes.far-frees", keep_far_memory_out_of_reach},
    {NULL, NULL},
};

int main(int argc, char **argv)
{
    struct hartwood_options options = {0};
    const int status = start_machine(argc - 1, argv + 1, &options);
    if (status != 0)
        return status;

    /* The simulator's threads stay, and its allocator makes way for this one. */
    char *const memory = aligned_alloc(NODES * NODE_BYTES, NODES * NODE_BYTES);
    struct mm_range ranges[NODES];
    for (size_t i = 0; i < NODES; i++)
        ranges[i] = (struct mm_range){(NODES + i) * NODE_BYTES, (NODES + i + 1) * NODE_BYTES,
                                      memory_nodes[i]};
    const struct mm_config config = {
        .ranges = ranges,
        .range_count = NODES,
        .direct_map_offset = (uintptr_t)memory - ranges[0].start,
        .cpu_areas = (struct hartwood_cpu_area *)sync_cpu_of(0),
        .cpus = CPUS,
        .zones = options.zones,
        .zone_count = options.zone_count,
        .no_page_caches = options.no_page_caches,
        .cpu_nodes = cpu_nodes,
        .distances = distances,
    };
    const char *const error = memory == NULL             ? "no memory"
                              : sync_cpu_count() != CPUS ? "this machine has 4 CPUs"
                                                         : mm_init(&config);
    if (error != NULL)
        fprintf(stderr, "odd-nodes: %s\n", error);
    const bool passed = error == NULL && suite_run(&options, node_tests);
    sim_stop();
    free(memory);
    puts(passed ? "RESULT: PASS" : "RESULT: FAIL");
    return passed ? 0 : 1;
}
