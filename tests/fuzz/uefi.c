/* The input is a descriptor size, a cap, two banks for the NUMA nodes, and a UEFI memory map. */
#include "kernel/discover/uefi_map.h"
#include "tests/fuzz/memmap_rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct hartwood_memmap map;
    struct fuzz_input input = {data, size};
    const size_t descriptor_size = (take(&input, 1) + 40) % 64;
    const uint64_t cap = take(&input, 3);
    clear_map(&map);
    for (unsigned node = 1; node <= 2; node++) {
        const uint64_t start = take(&input, 3);
        hartwood_memmap_add(&map, start, take(&input, 3), node, "tree");
    }
    if (descriptor_size >= 40)
        input.size -= input.size % descriptor_size;
    hartwood_read_uefi_map(&map, input.data, input.size, descriptor_size);
    finish_and_check(&map, cap);
    return 0;
}
