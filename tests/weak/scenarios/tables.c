/*
 * The real sv39.c maps a page, which takes two new tables, and splits a large page. Meanwhile CPU 1
 * is another hart's page walker. Each of its loads depends on the address that the one before gave
 * it, which orders them as an acquire would.
 */
#include "arch/riscv/sv39.h"
#include "tests/explore/scenario.h"

#define SMALL_AT       VMALLOC_START
#define SMALL_PHYSICAL ((uint64_t)0x80001000)
#define LARGE_AT       WINDOW_START
#define LARGE_PHYSICAL ((uint64_t)0x80200000)

uintptr_t direct_map_offset; /* 0: a table's physical address is its address here */

static _Alignas(PAGE_SIZE) uint64_t tables[5][SV39_ENTRIES];
static unsigned tables_taken;
static struct sv39_space space;

static void *take_table(void)
{
    REQUIRE(tables_taken < SYNC_COUNT_OF(tables));
    uint64_t *const table = tables[tables_taken++];
    memory_write(table, sizeof(*tables));
    for (size_t i = 0; i < SV39_ENTRIES; i++)
        table[i] = 0;
    return table;
}

/* The physical address, or 0 if nothing is mapped. */
static uint64_t walk(uintptr_t address)
{
    const uint64_t *table = space.root;
    for (unsigned level = SV39_ROOT_LEVEL;; level--) {
        const uint64_t entry =
            __atomic_load_n(&table[sv39_index(address, level)], __ATOMIC_ACQUIRE);
        const uint64_t target = (entry >> 10 & (((uint64_t)1 << 44) - 1)) * PAGE_SIZE;
        if ((entry & SV39_VALID) == 0)
            return 0;
        if ((entry & SV39_READ) != 0)
            return target + address % sv39_span(level);
        REQUIRE(level != 0);
        table = physical_to_direct(target);
    }
}

static void prepare_page_tables(void)
{
    space = (struct sv39_space){.root = take_table(), .take_table = take_table};
    REQUIRE(sv39_map(&space, LARGE_AT, LARGE_PHYSICAL, sv39_span(1), SV39_READ_WRITE));
}

static void run_page_tables(unsigned cpu)
{
    if (cpu == 0) {
        REQUIRE(sv39_map(&space, SMALL_AT, SMALL_PHYSICAL, PAGE_SIZE, SV39_READ_WRITE));
        REQUIRE(sv39_protect(&space, LARGE_AT, PAGE_SIZE, SV39_READ));
        return;
    }
    const uint64_t small = walk(SMALL_AT);
    REQUIRE(small == 0 || small == SMALL_PHYSICAL);
    REQUIRE(walk(LARGE_AT + PAGE_SIZE) == LARGE_PHYSICAL + PAGE_SIZE);
}

static void verify_page_tables(void)
{
    REQUIRE(walk(SMALL_AT) == SMALL_PHYSICAL && tables_taken == SYNC_COUNT_OF(tables));
}

const struct scenario page_tables = {
    .name = "page-tables",
    .cpus = 2,
    .pages = 24,
    .preemptions = 4,
    .weak_preemptions = 4,
    .prepare = prepare_page_tables,
    .run = run_page_tables,
    .verify = verify_page_tables,
};
