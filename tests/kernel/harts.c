#include "arch/riscv/trap.h"
#include "kernel/base/cpus.h"
#include "kernel/base/stacks.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/online.h"
#include "kernel/vm/vmalloc.h"
#include "sync/cpu.h"
#include "tests/kernel/tests.h"
#include "tests/suite/tools.h"

#include <hartwood/stats.h>

#define OFFLINE_ROUNDS 4
#define LIVE_BLOCKS    16

static void look_below_stack(unsigned cpu, void *unused)
{
    (void)unused;
    uint64_t word;
    uintptr_t page = align_down((uintptr_t)&word, PAGE_SIZE);
    CHECK(this_cpu() == cpu && sync_this_cpu()->id == cpu);
    CHECK(page < riscv_launches[cpu].stack_top && stacks_contain(page));
    while (stacks_contain(page) && CHECK(riscv_try_read((const void *)page, &word)))
        page -= PAGE_SIZE;
    CHECK(stacks_is_own_guard(page) && !riscv_try_read((const void *)page, &word));
}

void test_stack_guards(void)
{
    hartwood_run_on_all(look_below_stack, NULL);
}

static struct sync_u32 stop_stress, stress_rounds, changes;

/* Leaves pages and objects in this CPU's caches. */
static void use_allocator(unsigned cpu, void *unused)
{
    (void)unused;
    uint64_t *blocks[LIVE_BLOCKS];
    for (size_t i = 0; i < LIVE_BLOCKS; i++) {
        blocks[i] = mm_kmalloc((size_t)8 << (i % 12), 0);
        if (CHECK(blocks[i] != NULL))
            *blocks[i] = cpu << 8 | i;
    }
    mm_free_pages(mm_alloc_pages(1, 0), 1);
    for (size_t i = 0; i < LIVE_BLOCKS; i++) {
        CHECK(blocks[i] == NULL || *blocks[i] == (cpu << 8 | i));
        mm_kfree(blocks[i]);
    }
}

/* CPU 1 races a shootdown with each stop and start. */
static void stress_until_stopped(unsigned cpu, void *unused)
{
    for (uint32_t seen = 0; sync_load(&stop_stress) == 0; sync_fetch_add(&stress_rounds, 1)) {
        use_allocator(cpu, unused);
        if (cpu == 1 && sync_load(&changes) != seen) {
            seen = sync_load(&changes);
            vfree(vmalloc(PAGE_SIZE, 0));
        }
    }
}

static bool change(unsigned cpu, bool online)
{
    sync_fetch_add(&changes, 1);
    return hartwood_set_cpu_online(cpu, online) == NULL;
}

/* With two harts there is no third to make the stress. */
static void see_stress_go_on(void)
{
    const uint32_t before = sync_load(&stress_rounds);
    for (unsigned long spins = 0;
         hartwood_count_online() > 2 && sync_load(&stress_rounds) == before; spins++)
        sync_relax(spins);
}

void test_offline_under_stress(void)
{
    CHECK(hartwood_set_cpu_online(0, false) != NULL);
    CHECK(hartwood_set_cpu_online(sync_cpu_count(), true) != NULL);
    const unsigned victim = floor_log2(cpus_online());
    if (victim == 0) {
        suite_skip("needs two harts");
        return;
    }
    const size_t free_before = free_pages_after_drain();
    sync_store(&stop_stress, 0);
    /* A few busy harts make the point; with dozens on a few host cores, each step takes seconds. */
    for (unsigned cpu = 1; cpu < min_size(victim, 7); cpu++) {
        if (hartwood_cpu_is_online(cpu))
            hartwood_start_on(cpu, stress_until_stopped, NULL);
    }

    for (unsigned round = 0; round < OFFLINE_ROUNDS; round++) {
        see_stress_go_on();
        hartwood_run_on(victim, use_allocator, NULL);
        CHECK(HARTWOOD_DEBUG || cached_by(victim) != 0);
        if (!CHECK(change(victim, false)))
            break;
        CHECK(!hartwood_cpu_is_online(victim) && cached_by(victim) == 0);
        if (!CHECK(change(victim, true)))
            break;
        hartwood_run_on(victim, look_below_stack, NULL);
    }

    sync_store(&stop_stress, 1);
    for (unsigned cpu = 1; cpu < victim; cpu++)
        hartwood_wait_for(cpu);
    CHECK(free_pages_after_drain() == free_before && mm_check());
}
