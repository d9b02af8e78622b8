/* The input is what someone types at the monitor. Nothing may panic, and every page comes back. */
#include "kernel/monitor/monitor.h"
#include "host-sim/lib/sim_private.h"
#include "kernel/lib/machine.h"
#include "tests/fuzz/fuzz.h"

#include <hartwood/sim.h>
#include <hartwood/stats.h>

/* Stands in for the suite, whose stress would take seconds for each input. */
static enum hartwood_verdict skip_stress(const struct hartwood_options *options)
{
    REQUIRE(strcmp(options->test, hartwood_asks_for_load(options) ? "" : "stress*") == 0);
    return HARTWOOD_PASSED;
}

static size_t pages_in_use(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats.total_pages - stats.free_pages;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *const keyboard = stdin;
    stdin = fmemopen((void *)data, size, "r");
    REQUIRE(stdin != NULL);
    sim_set_spare_bytes(4 << 20);
    REQUIRE(sim_start(&(struct sim_config){4 << 20, 3, size % 2 ? "nodes=2" : "pcp=off"}) == 0);
    const size_t in_use = pages_in_use();

    REQUIRE(monitor_run(&(struct hartwood_options){0}, skip_stress, sim_next_spare));

    for (unsigned cpu = 1; cpu < 3; cpu++)
        hartwood_set_cpu_online(cpu, true);
    mm_drain();
    REQUIRE(mm_check() && pages_in_use() == in_use);
    sim_stop();
    fclose(stdin);
    stdin = keyboard;
    return 0;
}
