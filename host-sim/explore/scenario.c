#include "host-sim/explore/scenario.h"

#include "host-sim/explore/schedule.h"

#define MEMORY_START (MACHINE_FIRST_PFN * MM_PAGE_SIZE)

static void start_machine(const struct scenario *scenario)
{
    EXPECT(scenario->cpus <= CPUS_MAX);
    machine_clear(scenario->pages);

    const size_t bytes = scenario->pages * MM_PAGE_SIZE;
    const uint64_t end = MEMORY_START + bytes;
    const uint64_t border =
        scenario->last_cpu_is_far ? end - align_down(bytes / 4, MM_PAGE_SIZE) : end;
    const struct mm_range ranges[] = {{MEMORY_START, border, 0}, {border, end, 1}};
    const struct mm_zone_share one_zone = {MM_BUDDY, 100};
    uint8_t cpu_nodes[CPUS_MAX] = {0};
    cpu_nodes[scenario->cpus - 1] = scenario->last_cpu_is_far;

    const char *const error = mm_init(&(struct mm_config){
        .ranges = ranges,
        .range_count = COUNT_OF(ranges),
        .direct_map_offset = (uintptr_t)machine_memory - MEMORY_START,
        .cpu_areas = cpus_areas,
        .cpus = scenario->cpus,
        .zones = &one_zone,
        .zone_count = scenario->has_all_policies ? 0 : 1,
        .cpu_nodes = cpu_nodes,
    });
    if (error != NULL)
        fail("mm_init: %s", error);
}

static void run_alone(void (*step)(void))
{
    cpus_act_as(0);
    if (step != NULL)
        step();
}

static void audit(void)
{
    EXPECT(mm_check());
    ledger_empty();
    mm_drain();
    struct mm_stats stats;
    mm_get_stats(&stats);
    if (stats.free_pages != stats.total_pages || stats.cached_pages != 0)
        fail("all was freed and drained, but %zu of %zu pages are not back in their zones",
             stats.total_pages - stats.free_pages + stats.cached_pages, stats.total_pages);
}

void scenario_prepare(const struct scenario *scenario)
{
    failure_watch(scenario->name);
    failure_forget();
    cpus_act_as(0);
    start_machine(scenario);
    run_alone(scenario->prepare);
    machine_save();
}

void scenario_run(const struct scenario *scenario)
{
    failure_forget();
    machine_restore();
    cpus_act_as(0);
    memory_begin((struct memory_span){0});
    cpus_run(scenario->cpus, scenario->run, scenario->interrupt);
    memory_end();
    run_alone(scenario->verify);
    run_alone(audit);
    if (schedule_overflowed())
        fail("the scenario has too many choices to try them all");
}
