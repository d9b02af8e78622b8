#include "kernel/memory.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/cpus.h"
#include "kernel/base/halt.h"
#include "kernel/lib/scramble.h"
#include "kernel/lib/summary.h"
#include "kernel/smp/harts.h"
#include "kernel/survey.h"
#include "kernel/vm/move.h"
#include "kernel/vm/space.h"

#define ASIDE_AT_MOST 8 /* one part in so many of a range */

static struct mm_range set_aside; /* CPU 0 only */

static void keep_aside(uint64_t bytes)
{
    struct mm_range *const largest = hartwood_memmap_largest(&machine.map);
    if (bytes == 0 || bytes > (largest->end - largest->start) / ASIDE_AT_MOST)
        return;
    set_aside = (struct mm_range){largest->end - bytes, largest->end, largest->node};
    largest->end -= bytes;
    sync_printf("set aside [0x%lx, 0x%lx) for a test that adds memory\n", set_aside.start,
                set_aside.end);
}

struct mm_range memory_take_aside(void)
{
    const struct mm_range taken = set_aside;
    set_aside.end = set_aside.start;
    return taken;
}

void memory_start(uint64_t aside)
{
    keep_aside(aside);
    uint8_t nodes[HARTWOOD_MAX_CPUS];
    const struct mm_config config = {
        .ranges = machine.map.usable,
        .range_count = machine.map.usable_count,
        .direct_map_offset = direct_map_offset,
        .cpu_areas = kernel_cpu_areas,
        .cpus = harts_number(&machine.board, nodes),
        .zones = machine.options.zone_count != 0 ? machine.options.zones : NULL,
        .zone_count = machine.options.zone_count,
        .no_page_caches = machine.options.no_page_caches,
        .secret =
            machine.board.secret != 0 ? machine.board.secret : hartwood_scramble(riscv_time()),
        .cpu_nodes = nodes,
        .distances = (const uint8_t(*)[MM_MAX_NODES])machine.board.distances,
    };
    const char *const error = mm_init(&config);
    if (error != NULL)
        halt_with_error("%s", error);
    vm_become_mover();
    sync_printf("secret: from %s\n", machine.board.secret != 0 ? "/chosen/rng-seed" : "the clock");
    hartwood_print_zones();
}

/* The pages that [start, end) touches, less those that something else holds or mem= leaves out. */
static void give_back(uint64_t start, uint64_t end, const char *what)
{
    const uint64_t cap = machine.map.capped_at != 0 ? machine.map.capped_at : UINT64_MAX;
    end = min_size(align_up(end, PAGE_SIZE), cap);
    struct mm_range run = {.end = align_down(start, PAGE_SIZE)};
    while (hartwood_memmap_next_unreserved(&machine.map, run.end, end, &run)) {
        /* The tree holds the seed of the secret. */
        __builtin_memset(physical_to_direct(run.start), 0, run.end - run.start);
        const char *const refusal = mm_add_memory(&run);
        sync_printf("%s [0x%lx, 0x%lx) %s%s%s\n", refusal == NULL ? "gave back" : "unused",
                    run.start, run.end, what, refusal == NULL ? "" : ": ",
                    refusal == NULL ? "" : refusal);
    }
}

void memory_end_boot(void)
{
    const uint64_t image = image_to_physical(image_start), boot_data = image_to_physical(data_end);
    const unsigned long saved = vm_lock();
    for (const char *page = data_end; page < image_end; page += PAGE_SIZE)
        sv39_withdraw(&vm_space, (uintptr_t)page);
    vm_flush_and_unlock(saved);
    hartwood_memmap_unreserve(&machine.map, image, "kernel");
    hartwood_memmap_reserve(&machine.map, image, boot_data - image, false, "kernel");
    give_back(boot_data, image_to_physical(image_end), "boot stacks and early page tables");

    machine.board.bootargs = "";
    hartwood_memmap_unreserve(&machine.map, machine.tree, "device tree");
    give_back(machine.tree, machine.tree + machine.board.tree_size, "device tree");
}

bool memory_next_spare(uint64_t from, struct mm_range *range)
{
    const struct hartwood_memmap *const map = &machine.map;
    return map->capped_at != 0 &&
           hartwood_memmap_next_unreserved(
               map, max_size(from, align_down(map->capped_at, PAGE_SIZE)), UINT64_MAX, range);
}
