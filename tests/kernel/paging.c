#include "arch/riscv/trap.h"
#include "kernel/base/cpus.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/online.h"
#include "kernel/survey.h"
#include "kernel/vm/vmalloc.h"
#include "tests/kernel/tests.h"

/* For mappings that are looked up but never touched: no machine has anything here. */
#define NOWHERE ((uint64_t)1 << 50)

static bool can_read(uintptr_t address)
{
    uint64_t value;
    return riscv_try_read((const void *)address, &value);
}

/* Writes back what is there. */
static bool can_write(uintptr_t address)
{
    uint64_t value;
    return riscv_try_read((const void *)address, &value) && riscv_try_write((void *)address, value);
}

/* 0 if nothing is mapped. */
static uint64_t page_size_at(uintptr_t address)
{
    struct sv39_mapping mapping;
    return vm_lookup(address, &mapping) ? mapping.page_size : 0;
}

static bool maps(uintptr_t address, uint64_t physical, enum sv39_access access)
{
    struct sv39_mapping mapping;
    return vm_lookup(address, &mapping) && mapping.physical == physical && mapping.access == access;
}

void test_image_permissions(void)
{
    for (const char *page = image_start; page < data_end; page += PAGE_SIZE) {
        const uint64_t physical = image_to_physical(page);
        const enum sv39_access data = page < constants_end ? SV39_READ : SV39_READ_WRITE;
        CHECK(maps((uintptr_t)page, physical, page < text_end ? SV39_READ_EXECUTE : data));
        CHECK(maps(physical + direct_map_offset, physical, data));
    }
    CHECK(!can_write((uintptr_t)image_start) && !can_write((uintptr_t)text_end));
    CHECK(!can_read((uintptr_t)data_end) && !can_read((uintptr_t)image_end) && !can_read(0));
    CHECK(!can_read(image_to_physical(image_start))); /* no identity map is left */
}

/* Whether one writable page of that size could cover `physical`, going by the memory map alone. */
static bool page_would_fit(uint64_t physical, uint64_t size)
{
    const uint64_t start = align_down(physical, size), end = start + size;
    if (start < image_to_physical(constants_end) && end > image_to_physical(image_start))
        return false;
    uint64_t covered = start;
    for (size_t i = 0; i < machine.map.mappable_count; i++) {
        if (machine.map.mappable[i].start <= covered && covered < machine.map.mappable[i].end)
            covered = machine.map.mappable[i].end;
    }
    return covered >= end;
}

void test_direct_map(void)
{
    const struct hartwood_memmap *const map = &machine.map;
    for (size_t i = 0; i < map->mappable_count; i++) {
        for (uint64_t physical = map->mappable[i].start; physical < map->mappable[i].end;) {
            struct sv39_mapping mapping;
            if (!CHECK(vm_lookup(physical + direct_map_offset, &mapping)) ||
                !CHECK(mapping.physical == physical && mapping.access != SV39_READ_EXECUTE) ||
                !CHECK(mapping.page_size == GIB ||
                       !page_would_fit(physical, mapping.page_size * SV39_ENTRIES)))
                return;
            physical = align_down(physical, mapping.page_size) + mapping.page_size;
        }
    }
    for (size_t i = 0; i < map->reserved_count; i++) {
        const struct hartwood_region *const region = &map->reserved[i];
        const bool holds_image = region->start < image_to_physical(image_end) &&
                                 image_to_physical(image_start) < region->end;
        if (!region->no_map || holds_image ||
            region->end - 1 + direct_map_offset - DIRECT_MAP_START >= DIRECT_MAP_SIZE)
            continue;
        CHECK(page_size_at(region->start + direct_map_offset) == 0);
        CHECK(page_size_at(region->end - 1 + direct_map_offset) == 0);
    }
}

void test_map_protect_unmap(void)
{
    const size_t free_before = free_pages_after_drain();
    struct mm_page *const pages = mm_alloc_pages(2, MM_ZERO);
    if (!CHECK(pages != NULL))
        return;
    const uint64_t physical = mm_page_to_pfn(pages) * PAGE_SIZE;

    /* On both sides of a GiB boundary, the two pages need two tables each. */
    const uintptr_t first = WINDOW_START + GIB - PAGE_SIZE, second = first + PAGE_SIZE;
    CHECK(vm_map(first, physical, 2 * PAGE_SIZE, SV39_READ_WRITE));
    CHECK(free_pages_after_drain() == free_before - 2 - 4);
    CHECK(riscv_try_write((void *)second, 42));
    CHECK(*(volatile uint64_t *)physical_to_direct(physical + PAGE_SIZE) == 42);

    CHECK(vm_protect(second, PAGE_SIZE, SV39_READ));
    CHECK(can_write(first) && can_read(second) && !can_write(second));
    CHECK(vm_protect(first, 2 * PAGE_SIZE, SV39_READ_WRITE) && can_write(second));

    CHECK(vm_unmap(first, PAGE_SIZE) && !can_read(first) && can_read(second));
    CHECK(free_pages_after_drain() == free_before - 2 - 2);
    CHECK(vm_unmap(first, 2 * PAGE_SIZE) && !can_read(second));
    mm_free_pages(pages, 2);
    CHECK(free_pages_after_drain() == free_before);
}

void test_large_pages(void)
{
    const size_t free_before = free_pages_after_drain();
    const uintptr_t giant = WINDOW_START + GIB;
    const uint64_t lead = 2 * MIB + PAGE_SIZE, size = GIB + 2 * lead;
    CHECK(vm_map(giant - lead, NOWHERE - lead, size, SV39_READ_WRITE));
    CHECK(page_size_at(giant - lead) == PAGE_SIZE && page_size_at(giant - 1) == 2 * MIB);
    CHECK(page_size_at(giant) == GIB && page_size_at(giant + GIB) == 2 * MIB);
    CHECK(page_size_at(giant + GIB + lead - 1) == PAGE_SIZE);
    CHECK(page_size_at(giant + GIB + lead) == 0);

    /* Cutting into a large page leaves the rest of it as it was. */
    const uint64_t cut = 7 * MIB;
    CHECK(vm_protect(giant + cut, PAGE_SIZE, SV39_READ));
    CHECK(maps(giant + cut + 5, NOWHERE + cut + 5, SV39_READ));
    CHECK(maps(giant + cut - 1, NOWHERE + cut - 1, SV39_READ_WRITE));
    CHECK(maps(giant + cut + PAGE_SIZE, NOWHERE + cut + PAGE_SIZE, SV39_READ_WRITE));
    CHECK(vm_unmap(giant + 3 * cut, PAGE_SIZE) && page_size_at(giant + 3 * cut) == 0);
    CHECK(maps(giant + 3 * cut - 1, NOWHERE + 3 * cut - 1, SV39_READ_WRITE));
    CHECK(page_size_at(giant) == 2 * MIB);
    CHECK(vm_unmap(giant - lead, size));

    /* The physical address has to be aligned too. */
    CHECK(vm_map(giant, NOWHERE + PAGE_SIZE, 2 * MIB, SV39_READ));
    CHECK(page_size_at(giant) == PAGE_SIZE && vm_unmap(giant, 2 * MIB));
    CHECK(free_pages_after_drain() == free_before);
}

void test_bad_mappings(void)
{
    const uintptr_t here = WINDOW_START + PAGE_SIZE;
    CHECK(!vm_map(here + 1, NOWHERE, PAGE_SIZE, SV39_READ));
    CHECK(!vm_map(here, NOWHERE + 1, PAGE_SIZE, SV39_READ));
    CHECK(!vm_map(here, NOWHERE, 0, SV39_READ));
    CHECK(!vm_map(here, NOWHERE, 0 - PAGE_SIZE, SV39_READ));
    CHECK(!vm_map(here, 0 - PAGE_SIZE, PAGE_SIZE, SV39_READ));
    CHECK(!vm_map(here, NOWHERE, PAGE_SIZE, SV39_READ_EXECUTE));
    CHECK(!vm_protect((uintptr_t)image_start, PAGE_SIZE, SV39_READ_WRITE));
    CHECK(!vm_unmap(image_to_physical(image_start) + direct_map_offset, PAGE_SIZE));

    CHECK(vm_map(here, NOWHERE, PAGE_SIZE, SV39_READ));
    CHECK(!vm_map(WINDOW_START, NOWHERE, 2 * MIB, SV39_READ_WRITE));
    CHECK(!vm_protect(here, 2 * PAGE_SIZE, SV39_READ_WRITE));
    CHECK(maps(here, NOWHERE, SV39_READ) && page_size_at(WINDOW_START) == 0);
    CHECK(vm_unmap(here, PAGE_SIZE));
}

static struct {
    unsigned changer;
    uintptr_t page;
    struct sync_u32 arrived, step;
} shootdown;

/* Pairs with the additions and releases in change_or_watch. */
static void await(const struct sync_u32 *word, uint32_t value)
{
    for (unsigned long spins = 0; sync_load_acquire(word) < value; spins++)
        sync_relax(spins);
}

static void change_or_watch(unsigned cpu, void *watchers)
{
    const unsigned count = *(const unsigned *)watchers;
    const unsigned long saved = hartwood_port_irq_save();
    if (cpu == shootdown.changer) {
        await(&shootdown.arrived, count);
        CHECK(vm_protect(shootdown.page, PAGE_SIZE, SV39_READ));
        sync_store_release(&shootdown.step, 1);
        await(&shootdown.arrived, 2 * count);
        vfree((void *)shootdown.page);
        sync_store_release(&shootdown.step, 2);
    } else {
        CHECK(can_write(shootdown.page));
        sync_fetch_add(&shootdown.arrived, 1);
        await(&shootdown.step, 1);
        CHECK(!can_write(shootdown.page) && can_read(shootdown.page));
        sync_fetch_add(&shootdown.arrived, 1);
        await(&shootdown.step, 2);
        CHECK(!can_read(shootdown.page));
    }
    hartwood_port_irq_restore(saved);
}

/* The last hart changes a page that all the others, with interrupts off, have in their TLBs. */
void test_shootdown(void)
{
    unsigned watchers = hartwood_count_online() - 1;
    if (watchers == 0) {
        suite_skip("needs two harts");
        return;
    }
    shootdown = (__typeof__(shootdown)){.changer = floor_log2(cpus_online()),
                                        .page = (uintptr_t)vmalloc(PAGE_SIZE, 0)};
    if (CHECK(shootdown.page != 0))
        hartwood_run_on_all(change_or_watch, &watchers);
}

static bool map_across_tables(void)
{
    return vm_map(WINDOW_START + 3 * GIB - PAGE_SIZE, NOWHERE, 2 * PAGE_SIZE, SV39_READ);
}

static bool protect_inside_giant(void)
{
    return vm_protect(WINDOW_START + 3 * MIB, 2 * MIB, SV39_READ);
}

static bool unmap_inside_giant(void)
{
    return vm_unmap(WINDOW_START + 3 * MIB, 2 * MIB);
}

static void fail_each_table(bool (*operation)(void), size_t tables)
{
    const size_t free_before = free_pages_after_drain();
    for (size_t n = 1; n <= tables + 1; n++) {
        CHECK(vm_map(WINDOW_START, NOWHERE, GIB, SV39_READ_WRITE));
        mm_fail_nth(n);
        const bool done = operation();
        const bool failed = mm_fail_nth(0) == 0;
        CHECK(failed == (n <= tables) && done == !failed);
        if (failed) {
            CHECK(maps(WINDOW_START + 3 * MIB, NOWHERE + 3 * MIB, SV39_READ_WRITE));
            CHECK(page_size_at(WINDOW_START + 3 * GIB - PAGE_SIZE) == 0);
        }
        CHECK(vm_unmap(WINDOW_START, failed ? GIB : 4 * GIB));
        CHECK(free_pages_after_drain() == free_before);
    }
}

void test_tables_fail_nth(void)
{
    if (!HARTWOOD_DEBUG) {
        suite_skip("needs DEBUG=1");
        return;
    }
    fail_each_table(map_across_tables, 4);
    fail_each_table(protect_inside_giant, 3);
    fail_each_table(unmap_inside_giant, 3);
}
