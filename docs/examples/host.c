/*
 * Each of four simulated CPUs builds a list, and then frees its neighbour's.
 *
 *   cc host.c $(pkg-config --cflags --libs hartwood-sim) && ./a.out
 */
#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <stdio.h>
#include <stdlib.h>

#define CPUS  4
#define NODES 10000

struct node {
    struct node *next;
};

static void build(unsigned cpu, void *arg)
{
    struct node **const list = (struct node **)arg + cpu;
    for (size_t i = 0; i < NODES; i++) {
        struct node *const node = (struct node *)mm_kmalloc(sizeof(*node) + i % 500, MM_ZERO);
        if (node == NULL)
            abort();
        node->next = *list;
        *list = node;
    }
}

static void free_neighbours(unsigned cpu, void *arg)
{
    struct node **const list = (struct node **)arg + (cpu + 1) % CPUS;
    while (*list != NULL) {
        struct node *const node = *list;
        *list = node->next;
        mm_kfree(node);
    }
}

int main(void)
{
    const struct sim_config config = {.mem_bytes = 64 << 20, .cpus = CPUS, .args = "zones=buddy"};
    if (sim_start(&config) != 0)
        return EXIT_FAILURE;
    const size_t before = mm_nr_free_pages();

    struct node *lists[CPUS] = {NULL};
    sim_run(build, lists);
    printf("%d nodes take %zu pages\n", CPUS * NODES, before - mm_nr_free_pages());
    sim_run(free_neighbours, lists);

    mm_drain();
    const bool passed = mm_nr_free_pages() == before && mm_check();
    sim_stop();
    puts(passed ? "RESULT: PASS" : "RESULT: FAIL");
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
