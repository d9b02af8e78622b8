/* The input is a device tree blob. */
#include "kernel/discover/devicetree.h"
#include "tests/fuzz/memmap_rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct hartwood_board board;
    static struct hartwood_memmap map;
    clear_map(&map);
    if (hartwood_read_tree(&board, &map, data, size) == NULL) {
        REQUIRE(board.tree_size <= size && strlen(board.bootargs) < size);
        require_printable(board.model);
        for (size_t i = 0; i < board.hart_count; i++)
            REQUIRE(board.harts[i].node < MM_MAX_NODES &&
                    (i == 0 || board.harts[i - 1].id < board.harts[i].id));
        hartwood_print_harts(&board);
    }
    finish_and_check(&map, 0);
    hartwood_reserve_devices(&map, data, size, 1 << 20, (uint64_t)1 << 40);
    finish_and_check(&map, 24 << 20);
    return 0;
}
