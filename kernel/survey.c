#include "kernel/survey.h"

#include "arch/riscv/boot.h"
#include "arch/riscv/layout.h"
#include "arch/riscv/trap.h"
#include "kernel/base/halt.h"
#include "kernel/discover/probe.h"
#include "kernel/discover/uefi_map.h"
#include "sync/base.h"

struct machine machine;

static struct hartwood_memmap *const map = &machine.map;

static uint64_t lowest_mappable(void)
{
    return DIRECT_MAP_START - direct_map_offset;
}

static const void *show_tree(size_t size)
{
    const void *const tree = riscv_early_window(machine.tree, machine.tree + size);
    uint64_t word;
    if (tree == NULL || machine.tree == 0 ||
        !riscv_try_read((const void *)align_down((uintptr_t)tree, sizeof(word)), &word))
        halt_with_error("there is no device tree to read at 0x%lx, where register a1 points",
                        machine.tree);
    return tree;
}

static void read_tree(void)
{
    const size_t size = hartwood_fdt_extent(show_tree(HARTWOOD_TREE_HEADER_SIZE));
    const char *const error = hartwood_read_tree(&machine.board, map, show_tree(size), size);
    if (error != NULL)
        halt_with_error("%s", error);
    if (machine.board.timebase == 0)
        halt_with_error("the device tree has no timebase-frequency");
}

static void read_options(void)
{
    const char *const text =
        efi_handover.command_line[0] != '\0' ? efi_handover.command_line : machine.board.bootargs;
    char error[256];
    if (!hartwood_parse_options(&machine.options, text, HARTWOOD_IN_KERNEL, error, sizeof(error)))
        halt_with_error("%s", error);
}

static void reserve(uint64_t start, uint64_t end, bool no_map, const char *holder)
{
    if (start < end)
        hartwood_memmap_reserve(map, start, end - start, no_map, holder);
}

/* Firmware sits at the start of a bank. If the tree reserves nothing there, it may be anywhere. */
static void reserve_hidden_firmware(void)
{
    const uint64_t kernel = image_to_physical(image_start);
    const uint64_t lowest =
        map->memory_count != 0 ? map->memory[0].start : machine.options.probe_start;
    if (hartwood_memmap_reservation(map, lowest, lowest + 1) != NULL)
        return;
    for (size_t i = 0; i < map->memory_count; i++) {
        const struct hartwood_region *const bank = &map->memory[i];
        if (bank->start <= kernel && kernel < bank->end &&
            hartwood_memmap_reservation(map, bank->start, bank->start + 1) != NULL)
            return;
    }
    reserve(lowest, kernel, true, "below the kernel, where the firmware may be");
}

static void reserve_unmappable(uint64_t start, uint64_t end)
{
    static const char holder[] = "outside the direct map";
    reserve(start, min_size(end, lowest_mappable()), true, holder);
    reserve(max_size(start, lowest_mappable() + DIRECT_MAP_SIZE), end, true, holder);
}

static void *show_step(uint64_t physical)
{
    static uint64_t shown = UINT64_MAX;
    if (physical / PROBE_STEP != shown) {
        shown = physical / PROBE_STEP;
        riscv_early_window(shown * PROBE_STEP, (shown + 1) * PROBE_STEP);
    }
    return physical_to_direct(physical);
}

static bool probe_read(uint64_t physical, uint64_t *value)
{
    return riscv_try_read(show_step(physical), value);
}

static bool probe_write(uint64_t physical, uint64_t value)
{
    return riscv_try_write(show_step(physical), value);
}

static void probe(void)
{
    const uint64_t start = machine.options.probe_start, end = machine.options.probe_end;
    if (start == end && map->memory_count == 0)
        halt_with_error("the firmware describes no memory; probe=START-END would look for it");
    if (start == end)
        return;
    if (map->memory_count != 0) {
        sync_printf("warning: probe= is ignored, because the firmware describes the memory\n");
        return;
    }
    if (start < lowest_mappable() || end > lowest_mappable() + DIRECT_MAP_SIZE)
        halt_with_error("probe= must lie between 0x%lx and 0x%lx", lowest_mappable(),
                        lowest_mappable() + DIRECT_MAP_SIZE);
    /* Had a reservation been lost, the probe might write to a device. */
    const char *const error = hartwood_reserve_devices(map, show_tree(machine.board.tree_size),
                                                       machine.board.tree_size, start, end);
    if (error != NULL)
        halt_with_error("%s", error);
    probe_memory(map, start, end, &(struct probe_bus){probe_read, probe_write});
}

static void read_uefi_map(void)
{
    const void *const descriptors =
        riscv_early_window(efi_handover.map, efi_handover.map + efi_handover.map_size);
    if (descriptors == NULL)
        halt_with_error("the UEFI memory map at 0x%lx is outside the direct map", efi_handover.map);
    hartwood_read_uefi_map(map, descriptors, efi_handover.map_size, efi_handover.descriptor_size);
}

static void warn_if_misplaced(uint64_t start, uint64_t end)
{
    for (const struct hartwood_region *region = map->reserved;
         region < map->reserved + map->reserved_count; region++) {
        if (region->no_map && region->start < end && start < region->end)
            sync_printf("warning: the kernel at [0x%lx, 0x%lx) lies in no-map memory (%s), which "
                        "something else may use; load it elsewhere\n",
                        start, end, region->name);
    }
}

void survey_machine(uint64_t tree)
{
    machine.tree = tree;
    read_tree();
    sync_printf("machine: %s, timebase %lu Hz\n", machine.board.model, machine.board.timebase);
    read_options();
    hartwood_print_harts(&machine.board);

    if (efi_handover.map_size != 0)
        read_uefi_map();
    else
        reserve_hidden_firmware();
    reserve(image_to_physical(image_start), image_to_physical(image_end), false, "kernel");
    reserve(tree, tree + machine.board.tree_size, false, "device tree");
    probe();
    for (size_t i = 0; i < map->memory_count; i++)
        reserve_unmappable(map->memory[i].start, map->memory[i].end);

    const char *const error = hartwood_memmap_finish(map, machine.options.mem);
    if (error != NULL)
        halt_with_error("%s", error);
    hartwood_memmap_print(map);
    warn_if_misplaced(image_to_physical(image_start), image_to_physical(image_end));
}
