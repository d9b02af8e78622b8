#include "kernel/vm/direct_map.h"

#include "arch/riscv/boot.h"
#include "arch/riscv/sv39.h"
#include "kernel/base/halt.h"

static struct mm_range *donor; /* the largest usable range */

static void *take_table(void)
{
    if (donor->end - donor->start <= PAGE_SIZE)
        return NULL;
    donor->end -= PAGE_SIZE;
    return __builtin_memset(physical_to_direct(donor->end), 0, PAGE_SIZE);
}

static struct sv39_space space = {.root = riscv_root_table, .take_table = take_table};

static void map(uint64_t start, uint64_t end, enum sv39_access access)
{
    if (start < end && !sv39_map(&space, start + direct_map_offset, start, end - start, access))
        halt_with_error("there is too little memory for the page tables");
}

/* The kernel must reach its own data even if the firmware does not call it memory. */
static void map_missing(uint64_t start, uint64_t end)
{
    for (uint64_t page = align_down(start, PAGE_SIZE); page < end; page += PAGE_SIZE) {
        if (sv39_mapped_bytes(&space, page + direct_map_offset, PAGE_SIZE) == 0)
            map(page, page + PAGE_SIZE, SV39_READ_WRITE);
    }
}

void direct_map_init(struct hartwood_memmap *memmap)
{
    donor = hartwood_memmap_largest(memmap);
    const uint64_t tables_end = donor->end;
    riscv_early_window(donor->start, donor->end);

    /* Text and constants must not be writable under a second name. */
    const uint64_t fixed_start = image_to_physical(image_start);
    const uint64_t fixed_end = image_to_physical(constants_end);
    map(fixed_start, fixed_end, SV39_READ);
    for (size_t i = 0; i < memmap->mappable_count; i++) {
        const uint64_t start = memmap->mappable[i].start;
        /* A large page may span two nodes. */
        while (i + 1 < memmap->mappable_count &&
               memmap->mappable[i + 1].start == memmap->mappable[i].end)
            i++;
        map(start, min_size(memmap->mappable[i].end, fixed_start), SV39_READ_WRITE);
        map(max_size(start, fixed_end), memmap->mappable[i].end, SV39_READ_WRITE);
    }
    map_missing(fixed_end, image_to_physical(image_end));

    riscv_leave_early_map();
    sync_printf("paging: direct map at 0x%lx, its tables in [0x%lx, 0x%lx)\n", DIRECT_MAP_START,
                donor->end, tables_end);
    if (sv39_ram_type != 0)
        sync_printf("paging: with T-Head's memory types\n");
}
