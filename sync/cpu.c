#include "sync/cpu.h"

/* Written only by sync_cpus_init. */
static struct hartwood_cpu_area *cpu_areas;
static unsigned cpu_count;

void sync_cpus_init(struct hartwood_cpu_area *areas, unsigned count)
{
    cpu_areas = areas;
    cpu_count = count;
    __builtin_memset(areas, 0, count * sizeof(*areas));
    for (unsigned id = 0; id < count; id++)
        sync_cpu_of(id)->id = id;
}

unsigned sync_cpu_count(void)
{
    return cpu_count;
}

struct sync_cpu *sync_cpu_of(unsigned id)
{
    return (struct sync_cpu *)&cpu_areas[id];
}
