/* That the allocator was told the truth about this machine's memory. */
#include "kernel/lib/machine.h"
#include "arch/riscv/layout.h"
#include "kernel/lib/text.h"
#include "kernel/memory.h"
#include "kernel/survey.h"
#include "kernel/vm/vm.h"
#include "sync/base.h"
#include "tests/kernel/tests.h"

#include <hartwood/stats.h>

/* MM_MAX_NODES if the address is not memory. */
static unsigned node_of(const void *address)
{
    const uint64_t physical = direct_to_physical(address);
    for (size_t i = 0; i < machine.map.mappable_count; i++) {
        if (machine.map.mappable[i].start <= physical && physical < machine.map.mappable[i].end)
            return machine.map.mappable[i].node;
    }
    return MM_MAX_NODES;
}

static void allocate_nearby(unsigned cpu, void *unused)
{
    (void)unused;
    unsigned own_node = 0;
    for (size_t i = 0; i < machine.board.hart_count; i++) {
        if (machine.board.harts[i].id == hartwood_cpu_hart_id(cpu))
            own_node = machine.board.harts[i].node;
    }
    const uint8_t *const distances = machine.board.distances[own_node];
    size_t nearest = SIZE_MAX;
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        if (zone.free_pages >= 64)
            nearest = min_size(nearest, distances[zone.node]);
    }

    const size_t sizes[] = {64, 3 * PAGE_SIZE};
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        void *const block = mm_kmalloc(sizes[i], 0);
        CHECK(node_of(block) < MM_MAX_NODES && distances[node_of(block)] <= nearest);
        mm_kfree(block);
    }
}

void test_nearest_node(void)
{
    mm_drain();
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (hartwood_cpu_is_online(cpu))
            hartwood_run_on(cpu, allocate_nearby, NULL);
    }
}

/* The zones, the metadata and the direct map's tables make up all memory that is not reserved. */
void test_every_page_counted(void)
{
    const uint64_t cap = machine.map.capped_at != 0 ? machine.map.capped_at : UINT64_MAX;
    size_t in_zones = 0, others = 0;
    for (struct mm_range run = {0};
         hartwood_memmap_next_unreserved(&machine.map, run.end, cap, &run);) {
        static uint8_t states[1 << 16];
        for (uint64_t at = run.start, count; at < run.end; at += count * PAGE_SIZE) {
            count = min_size(sizeof(states), (run.end - at) / PAGE_SIZE);
            mm_get_page_states(at / PAGE_SIZE, count, states);
            for (size_t i = 0; i < count; i++)
                ++*(states[i] == MM_PAGE_HOLE || states[i] == MM_PAGE_RESERVED ? &others
                                                                               : &in_zones);
        }
    }
    struct mm_stats stats;
    mm_get_stats(&stats);
    sync_printf("# %zu pages are in zones and %zu hold metadata or tables\n", in_zones, others);
    CHECK(in_zones == stats.total_pages);
    /* A range needs at most four tables, and so does the image. */
    const struct mm_range aside = memory_take_aside();
    const size_t tables = 4 * (machine.map.mappable_count + 1);
    CHECK(others <= (stats.metadata_bytes + aside.end - aside.start) / PAGE_SIZE + tables);
}

/* FNV-1a */
static uint64_t hash(uint64_t sum, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)bytes)[i]) * 0x100000001b3;
    return sum;
}

/* `machine` stands for the kernel's data, most of which changes as it runs. */
static uint64_t hash_what_must_not_change(void)
{
    uint64_t sum = hash(0xcbf29ce484222325, image_start, (size_t)(constants_end - image_start));
    sum = hash(sum, &machine, sizeof(machine));
    for (size_t i = 0; i < machine.map.reserved_count; i++) {
        const struct hartwood_region *const region = &machine.map.reserved[i];
        if (!text_equal(region->name, "initrd") && !text_equal(region->name, "device tree"))
            continue;
        for (uint64_t at = region->start, next; at < region->end; at = next) {
            struct sv39_mapping mapping;
            next = min_size(align_down(at, PAGE_SIZE) + PAGE_SIZE, region->end);
            if (vm_lookup(at + direct_map_offset, &mapping))
                sum = hash(sum, physical_to_direct(at), next - at);
        }
    }
    return sum;
}

static bool overlaps(uint64_t page, uint64_t start, uint64_t end)
{
    return page < end && page + PAGE_SIZE > start;
}

/* Opens each run of pages that the test holds. */
struct run {
    struct run *previous;
    size_t pages;
};

static bool check_and_fill(const struct mm_page *first, size_t pages)
{
    for (size_t i = 0; i < pages; i++) {
        const uint64_t page = (mm_page_to_pfn(first) + i) * PAGE_SIZE;
        if (!CHECK(!overlaps(page, image_to_physical(image_start), image_to_physical(data_end))) ||
            !CHECK(hartwood_memmap_reservation(&machine.map, page, page + PAGE_SIZE) == NULL))
            return false;
        __builtin_memset(physical_to_direct(page), 0xa5, PAGE_SIZE);
        ((uint64_t *)physical_to_direct(page + PAGE_SIZE))[-1] = page;
    }
    return true;
}

void test_write_every_page(void)
{
    const size_t free_before = free_pages_after_drain();
    if (free_before > GIB / PAGE_SIZE && machine.options.test[0] == '\0') {
        suite_skip("above 1 GiB, only if test= selects it");
        return;
    }
    const uint64_t hash_before = hash_what_must_not_change();

    struct run *last = NULL;
    size_t written = 0;
    for (size_t pages = 512; pages != 0;) {
        const struct mm_page *const first = mm_alloc_pages(pages, 0);
        if (first == NULL) {
            pages /= 2;
            continue;
        }
        if (!check_and_fill(first, pages))
            return;
        struct run *const run = mm_page_address(first);
        *run = (struct run){last, pages};
        last = run;
        written += pages;
        if (written % (GIB / PAGE_SIZE) < pages)
            sync_printf("# %lu GiB written\n", written / (GIB / PAGE_SIZE));
    }
    CHECK(written == free_before && hash_what_must_not_change() == hash_before);

    /* Each page still knows its address, so no two are one and the same. */
    while (last != NULL) {
        const struct run run = *last;
        for (size_t i = 1; i <= run.pages; i++) {
            const uint64_t *const end = (const uint64_t *)((const char *)last + i * PAGE_SIZE);
            CHECK(end[-1] == direct_to_physical(end) - PAGE_SIZE);
        }
        mm_free_pages(mm_address_to_page(last), run.pages);
        last = run.previous;
    }
    CHECK(free_pages_after_drain() == free_before && mm_check());
}
