#include "tests/explore/scenario.h"

#include "mm/pages/bins.h"
#include "tests/explore/sharing.h"

#include <setjmp.h>
#include <string.h>

#define MEMORY_START (MACHINE_FIRST_PFN * MM_PAGE_SIZE)

uint64_t pauses_in_run;

static bool expects_panic;
static jmp_buf after_panic;

/*
 * A machine that is large enough to cache a few pages would make each schedule slow. So the bins
 * are sized as if each CPU's share of the memory were larger. The least allowance is half a batch.
 */
static void size_caches(const struct scenario *scenario)
{
    while (mm_longest_batch(1) / 2 < scenario->cached_pages)
        mm_machine.cpu_pages++;
}

static void start_machine(const struct scenario *scenario)
{
    REQUIRE(scenario->cpus <= CPUS_MAX && scenario->spare_pages <= scenario->first_page);
    machine_clear(scenario->first_page - scenario->spare_pages,
                  scenario->pages + 2 * scenario->spare_pages);

    const size_t bytes = scenario->pages * MM_PAGE_SIZE;
    const uint64_t start = MEMORY_START + scenario->first_page * MM_PAGE_SIZE;
    const uint64_t end = start + bytes;
    const uint64_t border =
        scenario->last_cpu_is_far ? end - align_down(bytes / 4, MM_PAGE_SIZE) : end;
    const struct mm_range ranges[] = {{start, border, 0}, {border, end, 1}};
    const struct mm_zone_share one_zone = {MM_BUDDY, 100};
    uint8_t cpu_nodes[CPUS_MAX] = {0};
    cpu_nodes[scenario->cpus - 1] = scenario->last_cpu_is_far;

    const char *const error = mm_init(&(struct mm_config){
        .ranges = ranges,
        .range_count = SYNC_COUNT_OF(ranges),
        .direct_map_offset = (uintptr_t)machine_memory - MEMORY_START,
        .cpu_areas = cpus_areas,
        .cpus = scenario->cpus,
        .zones = &one_zone,
        .zone_count = scenario->has_all_policies ? 0 : 1,
        .cpu_nodes = cpu_nodes,
    });
    if (error != NULL)
        fail("mm_init: %s", error);
    size_caches(scenario);
}

static void run_alone(void (*step)(void))
{
    cpus_act_as(0);
    if (step != NULL)
        step();
}

static void audit(void)
{
    REQUIRE(mm_check());
    ledger_empty();
    ballast_drop();
    mm_drain();
    size_t missing = mm_machine.total_pages; /* mm_get_stats would take a tenth of the time */
    for (unsigned id = 0; id < mm_zone_count(); id++)
        missing -= mm_zone_free_pages(mm_machine.zones[id]);
    if (missing != 0)
        fail("all was freed and drained, but %zu of %zu pages are not back in their zones", missing,
             mm_machine.total_pages);
}

void scenario_prepare(const struct scenario *scenario)
{
    failure_watch(scenario->name);
    sharing_forget();
    failure_forget();
    cpus_act_as(0);
    start_machine(scenario);
    run_alone(scenario->prepare);
    machine_save();
}

void hartwood_port_panic(const char *message)
{
    if (!expects_panic || strncmp(message, "mm", 2) != 0)
        fail("panic: %s", message);
    longjmp(after_panic, 1);
}

static uint64_t count_pauses(void)
{
    return sync_pause_lock()->acquired;
}

static void run_steps(const struct scenario *scenario)
{
    run_alone(scenario->choose);
    cpus_act_as(0);
    pauses_in_run = count_pauses();
    expects_panic = scenario->is_misuse;
    memory_begin((struct memory_span){machine_memory, expects_panic ? sizeof(machine_memory) : 0});
    cpus_run(scenario->cpus, scenario->run, scenario->interrupt);
    memory_end();
    pauses_in_run = count_pauses() - pauses_in_run;
    run_alone(scenario->verify);
    if (expects_panic)
        fail("the misuse went unnoticed");
    run_alone(audit);
}

void scenario_run(const struct scenario *scenario)
{
    failure_forget();
    machine_restore();
    if (setjmp(after_panic) == 0)
        run_steps(scenario);
    expects_panic = false;
    memory_end();
    cpus_stop();
    if (schedule_overflowed())
        fail("the scenario has too many choices to try them all");
}
