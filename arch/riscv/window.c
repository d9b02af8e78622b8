#include "arch/riscv/window.h"

/* Returns the first spare table that is still unused. */
static uint64_t *fill(uint64_t *table, unsigned level, uintptr_t start, uintptr_t end,
                      uint64_t *spare)
{
    for (uintptr_t address = start, next; address != end; address = next) {
        next = sv39_end_of_part(address, end, level);
        uint64_t *const slot = &table[sv39_index(address, level)];
        if (level == 0 || next - address == sv39_span(level)) {
            *slot = sv39_leaf(address - direct_map_offset, SV39_READ_WRITE);
        } else {
            *slot = sv39_branch(image_to_physical(spare));
            spare = fill(spare, level - 1, address, next, spare + SV39_ENTRIES);
        }
    }
    return spare;
}

void riscv_move_window(struct riscv_window *window, uint64_t start, uint64_t end)
{
    __builtin_memset(&window->root[sv39_index(DIRECT_MAP_START, SV39_ROOT_LEVEL)], 0,
                     DIRECT_MAP_SIZE / GIB * sizeof(uint64_t));
    __builtin_memset(window->tables, 0, sizeof(window->tables));
    fill(window->root, SV39_ROOT_LEVEL, align_down(start, PAGE_SIZE) + direct_map_offset,
         align_up(end, PAGE_SIZE) + direct_map_offset, (uint64_t *)window->tables);
}
