/*
 * The first page tables. riscv_map_early runs at the load address, where a symbol's address is
 * physical, so it must not follow a pointer that the linker stored.
 */
#include "arch/riscv/boot.h"
#include "arch/riscv/cpu.h"
#include "arch/riscv/sbi.h"
#include "arch/riscv/thead.h"
#include "arch/riscv/window.h"

#define TABLE_ALIGNED __attribute__((aligned(PAGE_SIZE)))
#define IMAGE_TABLES  (IMAGE_MAX_SIZE / (2 * MIB))

_Static_assert(sizeof(struct riscv_launch) == 32 && HARTWOOD_MAX_CPUS == 64, "see entry.S");

struct riscv_launch riscv_launches[HARTWOOD_MAX_CPUS];
extern uint64_t riscv_satp; /* what later harts load */

uint64_t riscv_root_table[SV39_ENTRIES] TABLE_ALIGNED;
static struct riscv_window early_map BOOT_ONLY;
static uint64_t image_directory[SV39_ENTRIES] TABLE_ALIGNED;
static uint64_t image_pages[IMAGE_TABLES * SV39_ENTRIES] TABLE_ALIGNED;

static enum sv39_access access_in_image(uintptr_t address)
{
    if (address < (uintptr_t)text_end)
        return SV39_READ_EXECUTE;
    return address < (uintptr_t)constants_end ? SV39_READ : SV39_READ_WRITE;
}

uint64_t riscv_map_early(void)
{
    const uintptr_t loaded_at = (uintptr_t)image_start;
    image_offset = IMAGE_START - loaded_at;
    sv39_ram_type = thead_ram_type(sbi_vendor_id(), thead_read_status);

    /* Small pages, so that the load address needs no more than page alignment. */
    for (uintptr_t page = loaded_at; page < (uintptr_t)image_end; page += PAGE_SIZE)
        image_pages[(page - loaded_at) / PAGE_SIZE] = sv39_leaf(page, access_in_image(page));
    for (size_t i = 0; i < IMAGE_TABLES; i++)
        image_directory[i] = sv39_branch((uintptr_t)&image_pages[i * SV39_ENTRIES]);
    const size_t slot = sv39_index(IMAGE_START, SV39_ROOT_LEVEL);
    riscv_root_table[slot] = early_map.root[slot] = sv39_branch((uintptr_t)image_directory);

    /* The direct map starts at physical address 0, unless the kernel is far above that. */
    const uint64_t base = loaded_at < 192 * GIB ? 0 : align_down(loaded_at, GIB) - 96 * GIB;
    direct_map_offset = DIRECT_MAP_START - base;

    return sv39_satp((uintptr_t)early_map.root);
}

void *riscv_early_window(uint64_t start, uint64_t end)
{
    if (start >= end || start + direct_map_offset - DIRECT_MAP_START >= DIRECT_MAP_SIZE ||
        end + direct_map_offset - DIRECT_MAP_START > DIRECT_MAP_SIZE)
        return NULL;
    riscv_move_window(&early_map, start, end);
    riscv_flush_tlb();
    return physical_to_direct(start);
}

void riscv_leave_early_map(void)
{
    riscv_satp = sv39_satp(image_to_physical(riscv_root_table));
    riscv_flush_tlb();
    CSR_WRITE(satp, riscv_satp);
    riscv_flush_tlb();
}
