/* <hartwood/sim.h>: the simulated machine's memory and life cycle. */
#include "host-sim/lib/sim_private.h"
#include "kernel/lib/scramble.h"
#include "sync/cpu.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#define MEMORY_START ((uint64_t)0x80000000) /* physical, as on most RISC-V machines */
#define MEMORY_MAX   ((size_t)1 << 40)
#define BLOCK_MAX    ((size_t)1 << 30) /* the largest buddy block */

static struct hartwood_cpu_area cpu_areas[HARTWOOD_MAX_CPUS];

/* Used by the thread that called sim_start. */
static struct {
    char *memory;       /* NULL: there is no machine */
    size_t bytes;       /* what the allocator starts with */
    size_t spare_bytes; /* mapped right above that */
    unsigned nodes;
    bool in_run;
} machine;

static int refuse(const char *cause, int error_number)
{
    fprintf(stderr, "hartwood-sim: %s%s%s\n", cause, error_number != 0 ? ": " : "",
            error_number != 0 ? strerror(error_number) : "");
    return -1;
}

/* Aligned like the physical addresses, so that an aligned block has an aligned pointer. */
static char *map_memory(size_t bytes)
{
    const size_t align = min_size((size_t)2 << floor_log2(bytes), BLOCK_MAX);
    char *const mapping = mmap(NULL, bytes + align, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return NULL;
    const size_t before = -(uintptr_t)mapping & (align - 1);
    if (before != 0)
        munmap(mapping, before);
    munmap(mapping + before + bytes, align - before);
    return mapping + before;
}

/* Nodes get equal parts of the memory and of the CPUs, and lie in a row. */
static const char *start_allocator(unsigned cpus, const struct hartwood_options *options)
{
    const unsigned nodes = options->nodes != 0 ? options->nodes : 1;
    machine.nodes = nodes;
    const size_t pages = machine.bytes / MM_PAGE_SIZE;
    struct mm_range ranges[MM_MAX_NODES];
    uint8_t distances[MM_MAX_NODES][MM_MAX_NODES] = {{0}};
    uint8_t cpu_nodes[HARTWOOD_MAX_CPUS];
    for (unsigned node = 0; node < nodes; node++) {
        ranges[node] = (struct mm_range){
            .start = MEMORY_START + pages * node / nodes * MM_PAGE_SIZE,
            .end = MEMORY_START + pages * (node + 1) / nodes * MM_PAGE_SIZE,
            .node = node,
        };
        for (unsigned to = 0; to < nodes; to++)
            distances[node][to] = (uint8_t)(10 + 10 * (to > node ? to - node : node - to));
    }
    for (unsigned cpu = 0; cpu < cpus; cpu++)
        cpu_nodes[cpu] = (uint8_t)(cpu * nodes / cpus);

    return mm_init(&(struct mm_config){
        .ranges = ranges,
        .range_count = nodes,
        .direct_map_offset = (uintptr_t)machine.memory - MEMORY_START,
        .cpu_areas = cpu_areas,
        .cpus = cpus,
        .zones = options->zones,
        .zone_count = options->zone_count,
        .no_page_caches = options->no_page_caches,
        .secret = hartwood_scramble(options->seed),
        .cpu_nodes = cpu_nodes,
        .distances = (const uint8_t(*)[MM_MAX_NODES])distances,
    });
}

int sim_start_with(size_t mem_bytes, unsigned cpus, const struct hartwood_options *options)
{
    const size_t bytes = align_down(options->mem != 0 ? options->mem : mem_bytes, MM_PAGE_SIZE);
    if (options->cpus != 0)
        cpus = options->cpus;
    if (machine.memory != NULL)
        return refuse("a machine is already running; call sim_stop first", 0);
    if (cpus == 0 || cpus > HARTWOOD_MAX_CPUS)
        return refuse("cpus must be from 1 to 64", 0);
    if (bytes == 0 || bytes > MEMORY_MAX)
        return refuse("the memory must be from one page to 1 TiB", 0);
    int error = sim_fence_init();
    if (error != 0)
        return refuse("the membarrier system call (Linux 4.14) is not available", error);

    machine.memory = map_memory(bytes + machine.spare_bytes);
    if (machine.memory == NULL)
        return refuse("cannot map the memory", errno);
    machine.bytes = bytes;
    sim_become(&cpu_areas[0]);

    const char *cause = start_allocator(cpus, options);
    if (cause == NULL) {
        error = sim_threads_start(cpu_areas, cpus);
        if (error == 0)
            return 0;
        cause = "cannot start a thread for each CPU";
    }
    sim_stop();
    return refuse(cause, error);
}

void sim_set_spare_bytes(size_t bytes)
{
    machine.spare_bytes = bytes;
}

bool sim_next_spare(uint64_t from, struct mm_range *range)
{
    const uint64_t start = MEMORY_START + machine.bytes;
    *range =
        (struct mm_range){max_size(start, from), start + machine.spare_bytes, machine.nodes - 1};
    return range->start < range->end;
}

int sim_start(const struct sim_config *config)
{
    if (config == NULL)
        return refuse("sim_start needs a sim_config", 0);
    struct hartwood_options options = {0};
    char error[256];
    if (config->args != NULL &&
        !hartwood_parse_options(&options, config->args, HARTWOOD_ON_HOST, error, sizeof(error)))
        return refuse(error, 0);
    return sim_start_with(config->mem_bytes, config->cpus, &options);
}

static void require_idle_first_cpu(const char *function)
{
    if (hartwood_port_cpu() != &cpu_areas[0] || machine.in_run)
        sync_panic("sim: %s must be called by CPU 0 of a started machine, outside sim_run",
                   function);
}

void sim_run(void (*fn)(unsigned cpu, void *arg), void *arg)
{
    require_idle_first_cpu("sim_run");
    machine.in_run = true;
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++)
        sim_start_on(cpu, fn, arg);
    fn(0, arg);
    for (unsigned cpu = 1; cpu < sync_cpu_count(); cpu++)
        sim_wait_for(cpu);
    machine.in_run = false;
}

void sim_act_as(unsigned cpu)
{
    sim_become(&cpu_areas[cpu]);
}

void sim_stop(void)
{
    if (machine.memory == NULL)
        return;
    require_idle_first_cpu("sim_stop");
    sim_threads_stop();
    sim_become(NULL);
    const size_t bytes = machine.bytes + machine.spare_bytes;
    HARTWOOD_PORT_EXPOSE(machine.memory, bytes); /* the host may reuse the addresses */
    munmap(machine.memory, bytes);
    machine.memory = NULL;
}
