/* Page tables on the host, whose pointers serve as the tables' physical addresses. */
#include "arch/riscv/thead.h"
#include "arch/riscv/window.h"
#include "tests/require.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define THEAD    0x5b7
#define SIFIVE   0x489
#define MAE_ON   ((uint64_t)1 << 21)
#define RAM_TYPE 0x7000000000000000UL
#define RAM      0x80000000UL

static uint64_t status;
static unsigned status_reads;

static uint64_t read_status(void)
{
    status_reads++;
    return status;
}

static void thead_decision(void)
{
    status = UINT64_MAX;
    REQUIRE(thead_ram_type(0, read_status) == 0 && thead_ram_type(SIFIVE, read_status) == 0);
    REQUIRE(status_reads == 0);
    status = ~MAE_ON;
    REQUIRE(thead_ram_type(THEAD, read_status) == 0);
    status = MAE_ON;
    REQUIRE(thead_ram_type(THEAD, read_status) == RAM_TYPE);
}

static _Alignas(PAGE_SIZE) uint64_t pool[8][SV39_ENTRIES];
static size_t tables_taken;

static void *take_table(void)
{
    return tables_taken < SYNC_COUNT_OF(pool) ? pool[tables_taken++] : NULL;
}

struct leaves {
    uint64_t bytes, lowest, end;
};

/* Reads the entries as a hart would: each leaf must have the type, and no branch may. */
static void walk(const uint64_t *table, unsigned level, struct leaves *leaves)
{
    for (size_t i = 0; i < SV39_ENTRIES; i++) {
        const uint64_t entry = table[i], target = entry << 10 >> 20 << 12;
        const bool is_leaf = (entry & 0xe) != 0;
        REQUIRE(entry >> 54 << 54 == (is_leaf ? RAM_TYPE : 0));
        if (is_leaf) {
            leaves->lowest = leaves->bytes == 0 ? target : leaves->lowest;
            leaves->bytes += sv39_span(level);
            leaves->end = target + sv39_span(level);
        } else if (entry != 0) {
            walk((const uint64_t *)target, level - 1, leaves);
        }
    }
}

static bool maps_exactly(const uint64_t *root, uint64_t start, uint64_t end)
{
    struct leaves leaves = {0};
    walk(root, SV39_ROOT_LEVEL, &leaves);
    return leaves.lowest == start && leaves.end == end && leaves.bytes == end - start;
}

static void thead_entries(void)
{
    sv39_ram_type = RAM_TYPE;
    REQUIRE(sv39_leaf(RAM, SV39_READ_WRITE) == 0x70000000200000e7);
    struct sv39_space space = {.root = take_table(), .take_table = take_table};
    REQUIRE(sv39_map(&space, WINDOW_START, RAM, GIB + PAGE_SIZE, SV39_READ_WRITE));
    REQUIRE(sv39_protect(&space, WINDOW_START + 3 * MIB, PAGE_SIZE, SV39_READ));
    REQUIRE(maps_exactly(space.root, RAM, RAM + GIB + PAGE_SIZE));

    struct sv39_mapping mapping;
    REQUIRE(sv39_lookup(&space, WINDOW_START + 3 * MIB + 5, &mapping));
    REQUIRE(mapping.physical == RAM + 3 * MIB + 5 && mapping.access == SV39_READ);
    REQUIRE(sv39_unmap(&space, WINDOW_START, GIB + PAGE_SIZE, false));
    REQUIRE(maps_exactly(space.root, 0, 0));
}

static void early_window(void)
{
    static const uint64_t ranges[][2] = {
        {RAM + 5, RAM + 45},
        {RAM - 1, RAM + 1},
        {RAM + 7 * PAGE_SIZE, RAM + 5 * GIB + 9 * MIB},
        {0, DIRECT_MAP_SIZE},
        {RAM + 3 * MIB, RAM + 4 * MIB},
    };
    static struct riscv_window window;
    sv39_ram_type = RAM_TYPE;
    direct_map_offset = DIRECT_MAP_START;
    for (size_t i = 0; i < SYNC_COUNT_OF(ranges); i++) {
        riscv_move_window(&window, ranges[i][0], ranges[i][1]);
        REQUIRE(maps_exactly(window.root, align_down(ranges[i][0], PAGE_SIZE),
                             align_up(ranges[i][1], PAGE_SIZE)));
    }
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {
        {"thead-decision", thead_decision},
        {"thead-entries", thead_entries},
        {"early-window", early_window},
    };
    for (size_t i = 0; argc == 2 && i < SYNC_COUNT_OF(cases); i++) {
        if (strcmp(argv[1], cases[i].name) == 0) {
            cases[i].run();
            return 0;
        }
    }
    fprintf(stderr, "usage: tables-test CASE\n");
    return 2;
}
