/*
 * Writes seeded random trees with libfdt, and reads each back twice: with our reader, and with
 * libfdt into a plain table that has an entry for every 256 bytes. The two must agree.
 *   against_libfdt FIRST_SEED COUNT
 */
#include "kernel/discover/devicetree.h"
#include "sync/base.h"
#include "tests/require.h"

#include <libfdt.h>
#include <stdio.h>

#define GRAIN           256
#define GRAINS_PER_PAGE (4096 / GRAIN)
#define NODE_GRAINS     1000 /* each NUMA node has its own stretch, which ends within a page */
#define NODES           4
#define GRAINS          (NODES * NODE_GRAINS)

static unsigned seed;
static unsigned short random_state[3];
static _Alignas(8) char tree[1 << 16];
static uint64_t base; /* of the addresses in this tree */

void require_failed(const char *text, const char *file, int line)
{
    fprintf(stderr, "%s:%d: with seed %u, this does not hold: %s\n", file, line, seed, text);
    exit(1);
}

static uint32_t below(uint32_t limit)
{
    return (uint32_t)nrand48(random_state) % limit;
}

/* Writing */

struct cells {
    uint32_t address, size;
};

static void put(const char *name, const void *value, size_t size)
{
    REQUIRE(fdt_property(tree, name, value, (int)size) == 0);
}

static void put_string(const char *name, const char *text)
{
    put(name, text, strlen(text) + 1);
}

static fdt32_t *encode(fdt32_t *next, uint64_t number, uint32_t cells)
{
    for (; cells > 0; cells--)
        *next++ = cpu_to_fdt32(cells > 2 ? 0 : (uint32_t)(number >> (32 * (cells - 1))));
    return next;
}

static void put_number(const char *name, uint64_t number, uint32_t cells)
{
    fdt32_t value[2];
    encode(value, number, cells);
    put(name, value, cells * sizeof(value[0]));
}

static struct cells put_cells(void)
{
    const struct cells cells = {base > UINT32_MAX ? 2 + below(2) : 1 + below(3), 1 + below(2)};
    if (cells.address != 2 || below(2))
        put_number("#address-cells", cells.address, 1);
    if (cells.size != 1 || below(2))
        put_number("#size-cells", cells.size, 1);
    return cells;
}

static void put_reg(struct cells cells, uint32_t first, uint32_t grains, uint32_t longest)
{
    fdt32_t reg[4 * 5] = {0}, *next = reg;
    for (uint32_t count = below(5); count > 0; count--) {
        const uint32_t start = below(grains);
        next = encode(next, base + (uint64_t)(first + start) * GRAIN, cells.address);
        next = encode(next, min_size(below(longest), grains - start) * GRAIN, cells.size);
    }
    put("reg", reg, (size_t)(next - reg) * sizeof(reg[0]));
}

/* Opens a node with some noise and maybe a status. */
static void begin(const char *name, unsigned unit)
{
    static const char *const statuses[] = {"okay", "ok", "disabled", "fail", "reserved"};
    char full[64];
    snprintf(full, sizeof(full), "%s@%x", name, unit);
    REQUIRE(fdt_begin_node(tree, full) == 0);
    put("noise", "abcdefghijk", below(12));
    if (below(3) == 0)
        put_string("status", statuses[below(SYNC_COUNT_OF(statuses))]);
}

static void write_memory(struct cells cells, unsigned unit)
{
    const uint32_t node = below(NODES);
    const bool decoy = below(5) == 0;
    begin(decoy ? "memory-controller" : "memory", unit);
    put_reg(cells, node * NODE_GRAINS, NODE_GRAINS, 2 * NODE_GRAINS);
    if (!decoy)
        put_string("device_type", "memory");
    if (node != 0 || below(2))
        put_number("numa-node-id", node, 1);
    const uint32_t depth = below(4);
    for (uint32_t i = 0; i < depth; i++)
        begin("reserved-memory", i);
    for (uint32_t i = 0; i <= depth; i++)
        fdt_end_node(tree);
}

static void write_reservations(void)
{
    fdt_begin_node(tree, "reserved-memory");
    const struct cells cells = put_cells();
    put("ranges", "", 0);
    for (unsigned unit = below(6); unit > 0; unit--) {
        begin("held", unit);
        if (below(2))
            put("no-map", "", 0);
        if (below(8))
            put_reg(cells, 0, GRAINS, 100);
        fdt_end_node(tree);
    }
    fdt_end_node(tree);
}

static void write_cpus(void)
{
    static const char *const mmus[] = {"riscv,sv39", "riscv,sv48", "riscv,none"};
    const uint32_t cells = 1 + below(2);
    fdt_begin_node(tree, "cpus");
    put_number("#address-cells", cells, 1);
    put_number("timebase-frequency", 1 + below(1 << 30), 1 + below(2));
    for (unsigned unit = below(8); unit > 0; unit--) {
        begin("cpu", unit);
        put_string("device_type", "cpu");
        put_number("reg", ((uint64_t)below(200) << (16 * cells)) + unit, cells);
        put_number("numa-node-id", below(MM_MAX_NODES), 1);
        if (below(5))
            put_string("mmu-type", mmus[below(SYNC_COUNT_OF(mmus))]);
        fdt_end_node(tree);
    }
    fdt_end_node(tree);
}

static void write_chosen(void)
{
    const uint64_t start = base + (uint64_t)below(GRAINS - 100) * GRAIN;
    fdt_begin_node(tree, "chosen");
    put_string("bootargs", &"seed=1 pcp=off"[below(15)]);
    put_number("linux,initrd-start", start, base > UINT32_MAX ? 2 : 1 + below(2));
    put_number("linux,initrd-end", start + (uint64_t)below(100) * GRAIN, 2);
    fdt_end_node(tree);
}

static void write_tree(void)
{
    static void (*const writers[])(void) = {write_reservations, write_cpus, write_chosen};
    base = (uint64_t)below(1 << 19) << (below(2) ? 12 : 32);
    REQUIRE(fdt_create(tree, sizeof(tree)) == 0);
    for (uint32_t count = below(4); count > 0; count--)
        fdt_add_reservemap_entry(tree, base + (uint64_t)below(GRAINS - 50) * GRAIN,
                                 (uint64_t)(1 + below(49)) * GRAIN);
    fdt_finish_reservemap(tree);
    fdt_begin_node(tree, "");
    put_string("to-be-erased", "a row of NOPs");
    const struct cells cells = put_cells();
    for (unsigned i = 0, first = below(3); i < 3; i++) {
        for (unsigned count = below(4); count > 0; count--)
            write_memory(cells, 4 * i + count);
        writers[(first + i) % 3]();
    }
    fdt_end_node(tree);
    REQUIRE(fdt_finish(tree) == 0 && fdt_nop_property(tree, 0, "to-be-erased") == 0);
    REQUIRE(fdt_check_full(tree, sizeof(tree)) == 0);
}

/* Reading with libfdt */

enum {
    MEMORY = 1,
    RESERVED = 2,
    NO_MAP = 4,
    OVER_CAP = 8,
    NODE_SHIFT = 4
};
static unsigned grains[GRAINS];

static void mark(uint64_t start, uint64_t size, unsigned bits)
{
    for (uint64_t i = (start - base) / GRAIN; i < (start + size - base) / GRAIN; i++)
        grains[i] |= bits;
}

static uint64_t decode(const fdt32_t *cell, int cells)
{
    uint64_t number = 0;
    while (cells-- > 0)
        number = number << 32 | fdt32_ld(cell++);
    return number;
}

static uint64_t number_of(int node, const char *name)
{
    int size;
    const fdt32_t *const value = fdt_getprop(tree, node, name, &size);
    return value != NULL ? decode(value, size / 4) : 0;
}

static bool says(int node, const char *name, const char *text)
{
    return fdt_stringlist_search(tree, node, name, text) == 0;
}

static bool enabled(int node)
{
    return fdt_getprop(tree, node, "status", NULL) == NULL || says(node, "status", "okay") ||
           says(node, "status", "ok");
}

static void mark_reg(int parent, int node, unsigned bits)
{
    const int address = fdt_address_cells(tree, parent), size = fdt_size_cells(tree, parent);
    int length;
    const fdt32_t *const reg = fdt_getprop(tree, node, "reg", &length);
    for (int i = 0; reg != NULL && enabled(node) && i < length / 4; i += address + size)
        mark(decode(reg + i, address), decode(reg + i + address, size), bits);
}

static void mark_tree(uint64_t cap)
{
    memset(grains, 0, sizeof(grains));
    int node;
    for (node = fdt_first_subnode(tree, 0); node >= 0; node = fdt_next_subnode(tree, node))
        if (says(node, "device_type", "memory"))
            mark_reg(0, node, MEMORY | (unsigned)number_of(node, "numa-node-id") << NODE_SHIFT);
    const int held = fdt_path_offset(tree, "/reserved-memory");
    for (node = fdt_first_subnode(tree, held); node >= 0; node = fdt_next_subnode(tree, node))
        mark_reg(held, node, fdt_getprop(tree, node, "no-map", NULL) ? NO_MAP : RESERVED);
    for (int i = 0; i < fdt_num_mem_rsv(tree); i++) {
        uint64_t start, size;
        fdt_get_mem_rsv(tree, i, &start, &size);
        mark(start, size, RESERVED);
    }
    node = fdt_path_offset(tree, "/chosen");
    const uint64_t initrd = number_of(node, "linux,initrd-start");
    const uint64_t initrd_end = number_of(node, "linux,initrd-end");
    bool in_memory = true;
    for (uint64_t address = initrd; address < initrd_end; address += GRAIN)
        in_memory &= (grains[(address - base) / GRAIN] & MEMORY) != 0;
    if (in_memory)
        mark(initrd, initrd_end - initrd, RESERVED);

    for (uint64_t i = 0, seen = 0; i < SYNC_COUNT_OF(grains) && cap != 0; i++)
        if ((grains[i] & MEMORY) != 0 && (seen += GRAIN) > cap)
            grains[i] |= OVER_CAP;
}

/* Comparing */

/* `ranges` must be the longest runs of pages that lie in one node and have no `excluded` bit. */
static void compare_ranges(const struct mm_range *ranges, size_t count, unsigned excluded)
{
    struct mm_range expected[GRAINS / GRAINS_PER_PAGE];
    size_t found = 0;
    for (size_t first = 0; first < SYNC_COUNT_OF(grains); first += GRAINS_PER_PAGE) {
        const unsigned node = grains[first] >> NODE_SHIFT;
        bool whole = true;
        for (size_t i = first; i < first + GRAINS_PER_PAGE; i++)
            whole &= (grains[i] & (MEMORY | excluded)) == MEMORY && grains[i] >> NODE_SHIFT == node;
        const uint64_t start = base + first * GRAIN;
        if (whole && found > 0 && expected[found - 1].end == start &&
            expected[found - 1].node == node)
            expected[found - 1].end += 4096;
        else if (whole)
            expected[found++] = (struct mm_range){start, start + 4096, node};
    }
    REQUIRE(count == found);
    for (size_t i = 0; i < count; i++)
        REQUIRE(ranges[i].start == expected[i].start && ranges[i].end == expected[i].end &&
                ranges[i].node == expected[i].node);
}

static void compare_harts(const struct hartwood_board *board)
{
    const int cpus = fdt_path_offset(tree, "/cpus");
    size_t matched = 0;
    for (int cpu = fdt_first_subnode(tree, cpus); cpu >= 0; cpu = fdt_next_subnode(tree, cpu)) {
        const struct hartwood_hart *hart = board->harts;
        while (hart < board->harts + board->hart_count && hart->id != number_of(cpu, "reg"))
            hart++;
        REQUIRE(hart < board->harts + board->hart_count);
        REQUIRE(hart == board->harts || hart[-1].id < hart->id);
        REQUIRE(hart->node == number_of(cpu, "numa-node-id"));
        REQUIRE((hart->skipped == NULL) == (enabled(cpu) && (says(cpu, "mmu-type", "riscv,sv39") ||
                                                             says(cpu, "mmu-type", "riscv,sv48"))));
        matched++;
    }
    REQUIRE(matched == board->hart_count);
    REQUIRE(board->timebase == number_of(cpus, "timebase-frequency"));
}

/* Returns the number of usable ranges. */
static size_t compare(void)
{
    static struct hartwood_board board;
    static struct hartwood_memmap map;
    const size_t size = fdt_totalsize(tree), skew = below(8);
    const uint64_t cap = below(2) ? (uint64_t)below(GRAINS) * GRAIN : 0;
    char *const copy = malloc(skew + size); /* unaligned, and ASan guards its end */
    REQUIRE(copy != NULL);
    memcpy(copy + skew, tree, size);
    mark_tree(cap);

    memset(&map, 0, sizeof(map));
    REQUIRE(hartwood_read_tree(&board, &map, copy + skew, size) == NULL);
    const bool finished = hartwood_memmap_finish(&map, cap) == NULL;
    REQUIRE(finished == (map.usable_count != 0));
    compare_ranges(map.usable, map.usable_count, RESERVED | NO_MAP | OVER_CAP);
    compare_ranges(map.mappable, map.mappable_count, NO_MAP);
    compare_harts(&board);
    REQUIRE(board.tree_size == size);
    REQUIRE(says(fdt_path_offset(tree, "/chosen"), "bootargs", board.bootargs));

    map.error[0] = '\0';
    const size_t cut = 1 + below((uint32_t)size - 1);
    const char *const error = hartwood_read_tree(&board, &map, copy + skew, cut);
    REQUIRE(error != NULL && strstr(error, "truncated") != NULL);
    free(copy);
    return map.usable_count;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    const unsigned first = (unsigned)strtoul(argv[1], NULL, 0);
    const unsigned count = (unsigned)strtoul(argv[2], NULL, 0);
    size_t ranges = 0;
    for (seed = first; seed - first < count; seed++) {
        random_state[0] = 0x330e;
        memcpy(&random_state[1], &seed, sizeof(seed));
        write_tree();
        ranges += compare();
    }
    printf("%u trees agree on %zu usable ranges\n", count, ranges);
    return 0;
}
