/* A user's program that makes the mistake which its argument names: leak, stale or race. */
#include <hartwood/mm.h>
#include <hartwood/sim.h>

#include <string.h>

static void increment(unsigned cpu, void *object)
{
    for (unsigned i = 0; i < 1000; i++)
        *(volatile unsigned *)object += cpu;
}

int main(int argc, char **argv)
{
    if (argc != 2 || sim_start(&(struct sim_config){.mem_bytes = 16 << 20, .cpus = 2}) != 0)
        return 2;
    unsigned *const object = mm_kmalloc(sizeof(*object), MM_ZERO);
    if (strcmp(argv[1], "race") == 0)
        sim_run(increment, object);
    if (strcmp(argv[1], "leak") != 0)
        mm_kfree(object);
    if (strcmp(argv[1], "stale") == 0)
        increment(0, object);
    const size_t leaks = mm_report_leaks();
    sim_stop();
    return leaks != 0;
}
