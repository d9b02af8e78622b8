/* vmalloc's pages move, and memory comes and goes, while other harts use both. */
#include "arch/riscv/trap.h"
#include "kernel/lib/online.h"
#include "kernel/memory.h"
#include "kernel/vm/move.h"
#include "sync/print.h"
#include "tests/kernel/tests.h"
#include "tests/stress/tally.h"
#include "tests/stress/varied.h"

#define BLOCK_PAGES    512
#define WORDS_PER_PAGE (PAGE_SIZE / sizeof(uint64_t))
#define SHARED_PAGES   4
#define LEAST_MOVES    16
#define BUSY_HARTS     8 /* at most: a shootdown waits until each has had a host core */
#define ADDED_PIECES   4

static bool has_free_blocks(size_t blocks)
{
    size_t found = 0;
    mm_drain();
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++)
        found += zone.huge_blocks[MM_MOBILITY_NONE];
    if (found < blocks || suite_options()->no_page_caches)
        suite_skip(found < blocks ? "needs more free 2 MiB blocks"
                                  : "pcp=off does not group pages");
    return found >= blocks && !suite_options()->no_page_caches;
}

static uint64_t pfn_at(const void *address)
{
    return mapping_at(address).physical / PAGE_SIZE;
}

/* All but every twelfth area is freed, which leaves a few pages in each of their blocks. */
void test_compaction(void)
{
    if (!has_free_blocks(8))
        return;
    vm_become_mover();
    void *areas[48];
    const size_t size = 32 * PAGE_SIZE;
    for (size_t i = 0; i < SYNC_COUNT_OF(areas); i++) {
        areas[i] = vmalloc(size, 0);
        if (!CHECK(areas[i] != NULL))
            return;
        pattern_write(areas[i], size, i << 32);
        CHECK(mm_block_mobility(pfn_at(areas[i])) == MM_MOBILITY_MOVABLE);
    }
    for (size_t i = 0; i < SYNC_COUNT_OF(areas); i++) {
        if (i % 12 != 0)
            vfree(areas[i]);
        else
            CHECK(vm_protect((uintptr_t)areas[i], size, SV39_READ));
    }
    const uint64_t moved = machine_stats().moved_pages;
    CHECK(mm_compact(SIZE_MAX) >= 1 && machine_stats().moved_pages > moved);
    for (size_t i = 0; i < SYNC_COUNT_OF(areas); i += 12) {
        CHECK(pattern_holds(areas[i], size, i << 32) && !riscv_try_write(areas[i], 0));
        vfree(areas[i]);
    }
}

static bool take_out_and_put_back(uint64_t first_pfn, size_t pages)
{
    struct mm_page *const first = mm_claim_pages(first_pfn, pages, MM_INSIST);
    if (first == NULL)
        return false;
    /* Whoever still used these frames would now lose their contents. */
    __builtin_memset(mm_page_address(first), 0xa5, pages * PAGE_SIZE);
    mm_free_pages(first, pages);
    return true;
}

/* Claims a page in the middle, which takes all of the run out of its block. */
static void move_whole(const char *area, uint64_t page_size)
{
    const uint64_t pfn = pfn_at(area), moved = machine_stats().moved_pages;
    CHECK(take_out_and_put_back(pfn + BLOCK_PAGES / 2, 1));
    CHECK(machine_stats().moved_pages - moved == BLOCK_PAGES && pfn_at(area) != pfn);
    CHECK(mapping_at(area).page_size == page_size && pattern_holds(area, 2 * MIB, 7));
}

static void evacuate_and_claim(const void *area)
{
    const uint64_t pfn = pfn_at(area);
    CHECK(mm_claim_pages(pfn, BLOCK_PAGES, MM_INSIST) == NULL);
    vm_evacuate(pfn * PAGE_SIZE, (pfn + BLOCK_PAGES) * PAGE_SIZE);
    CHECK(take_out_and_put_back(pfn, BLOCK_PAGES));
    CHECK(mapping_at(area).page_size == PAGE_SIZE && pattern_holds(area, 2 * MIB, 7));
}

/* The pages of a huge mapping that has been split are still one run, and each keeps its access. */
static void move_split_run(void)
{
    char *const area = vmalloc(2 * MIB, 0);
    if (!CHECK(area != NULL && mapping_at(area).page_size == 2 * MIB))
        return;
    pattern_write(area, 2 * MIB, 7);
    CHECK(vm_protect((uintptr_t)area + MIB, PAGE_SIZE, SV39_READ));
    move_whole(area, PAGE_SIZE);
    for (size_t offset = 0; offset < 2 * MIB; offset += PAGE_SIZE)
        CHECK(mapping_at(area + offset).access == (offset == MIB ? SV39_READ : SV39_READ_WRITE));
    vfree(area);
}

void test_evacuation(void)
{
    if (!has_free_blocks(8))
        return;
    vm_become_mover();
    void *const area = vmalloc(2 * MIB, 0);
    if (!CHECK(area != NULL && mapping_at(area).page_size == 2 * MIB))
        return;
    pattern_write(area, 2 * MIB, 7);
    move_whole(area, 2 * MIB);
    move_split_run();

    /* With a page held in every free block, only small pages are left to move to. */
    if (machine_stats().total_pages <= GIB / PAGE_SIZE) {
        struct hoard *pins = NULL;
        for (struct mm_page *block;
             (block = mm_alloc_pages_aligned(BLOCK_PAGES, BLOCK_PAGES, 0)) != NULL;) {
            mm_free_pages(page_after(block, 1), BLOCK_PAGES - 1);
            struct hoard *const pin = mm_page_address(block);
            *pin = (struct hoard){pins, 1};
            pins = pin;
        }
        evacuate_and_claim(area);
        hoard_free(pins);
    }
    vfree(area);
}

/* Each CPU counts in its own word of every page, and all of them in the last word, atomically. */
static struct {
    uint64_t (*pages)[WORDS_PER_PAGE];
    struct {
        uint64_t value;
    } __attribute__((aligned(SYNC_CACHE_LINE))) rounds[HARTWOOD_MAX_CPUS];
    struct sync_u32 arrived, stop;
} shared;

static bool begin_sharing(void)
{
    vm_become_mover();
    shared = (__typeof__(shared)){.pages = vmalloc(SHARED_PAGES * PAGE_SIZE, MM_ZERO)};
    return CHECK(shared.pages != NULL);
}

static void count_in_every_page(unsigned cpu)
{
    const uint64_t round = shared.rounds[cpu].value++;
    for (size_t page = 0; page < SHARED_PAGES; page++) {
        CHECK(shared.pages[page][cpu]++ == round);
        __atomic_fetch_add(&shared.pages[page][WORDS_PER_PAGE - 1], 1, __ATOMIC_SEQ_CST);
    }
}

static void await_harts(unsigned count)
{
    for (unsigned long spins = 0; sync_load(&shared.arrived) != count; spins++)
        sync_relax(spins);
}

static void end_sharing(void)
{
    sync_store(&shared.stop, 1);
    for (unsigned rank = 1; rank < hartwood_count_online(); rank++)
        hartwood_wait_for(hartwood_cpu_of_rank(rank));
    uint64_t rounds = 0;
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++)
        rounds += shared.rounds[cpu].value;
    for (size_t page = 0; page < SHARED_PAGES; page++)
        CHECK(shared.pages[page][WORDS_PER_PAGE - 1] == rounds);
    vfree(shared.pages);
}

/* Half of the harts have interrupts off, so only the firmware can reach them. */
static void count_until_stopped(unsigned cpu, void *unused)
{
    (void)unused;
    const unsigned long saved = cpu % 2 != 0 ? hartwood_port_irq_save() : 0;
    count_in_every_page(cpu);
    sync_fetch_add(&shared.arrived, 1);
    while (sync_load(&shared.stop) == 0)
        count_in_every_page(cpu);
    if (cpu % 2 != 0)
        hartwood_port_irq_restore(saved);
}

void test_moves_under_other_harts(void)
{
    if (hartwood_count_online() == 1) {
        suite_skip("needs two harts");
        return;
    }
    if (!begin_sharing())
        return;
    const unsigned others = (unsigned)min_size(hartwood_count_online(), BUSY_HARTS / 2) - 1;
    for (unsigned rank = 1; rank <= others; rank++)
        hartwood_start_on(hartwood_cpu_of_rank(rank), count_until_stopped, NULL);
    await_harts(others);

    for (unsigned move = 0; move < LEAST_MOVES && !suite_has_failed(); move++) {
        const void *const page = shared.pages[move % SHARED_PAGES];
        const uint64_t pfn = pfn_at(page);
        CHECK(take_out_and_put_back(pfn, 1) && pfn_at(page) != pfn);
    }
    end_sharing();
}

static void step_with_sharing(struct worker *worker)
{
    if (random_below(&worker->random, 16) == 0)
        count_in_every_page(worker->cpu);
    step_varied(worker);
}

/* Past the crew's time if need be, so that every change meets the stress. */
static void work_until_stopped(unsigned cpu, void *crew)
{
    sync_fetch_add(&shared.arrived, 1);
    do
        crew_work(cpu, crew);
    while (sync_load(&shared.stop) == 0);
}

static void work_briefly(unsigned cpu, void *crew)
{
    for (unsigned i = 0; i < 256; i++)
        step_with_sharing(((struct crew *)crew)->workers[cpu]);
}

/* Out of order, so that a piece lies apart from, above, below and between what is there. */
static void add_piece(struct mm_range aside, unsigned number)
{
    static const unsigned order[ADDED_PIECES] = {2, 3, 1, 0};
    const uint64_t bytes = (aside.end - aside.start) / ADDED_PIECES;
    const uint64_t start = aside.start + order[number] * bytes;
    const struct mm_range piece = {start, start + bytes, aside.node};
    const struct mm_stats before = machine_stats();
    CHECK(mm_add_memory(&piece) == NULL);
    CHECK(mm_add_memory(&piece) != NULL);
    const struct mm_stats after = machine_stats();
    const size_t gained = after.total_pages - before.total_pages;
    const size_t metadata = align_up(after.metadata_bytes - before.metadata_bytes, PAGE_SIZE);
    CHECK(gained != 0 && gained * PAGE_SIZE + metadata == bytes);
}

/* The largest aligned range around the page that can be had: unmovable pages may lie beside it. */
static size_t take_out_around(const void *address, size_t most)
{
    for (size_t pages = most; pages != 0; pages /= 8) {
        if (take_out_and_put_back(align_down(pfn_at(address), pages), pages))
            return pages;
    }
    return 0;
}

/* A page that has moved may lie among unmovable ones, but a new one is in a movable block. */
static size_t take_out_new_area(size_t most)
{
    void *const area = vmalloc(2 * PAGE_SIZE, 0);
    if (area == NULL)
        return 0;
    pattern_write(area, 2 * PAGE_SIZE, 1);
    const size_t pages = take_out_around(area, most);
    CHECK(pattern_holds(area, 2 * PAGE_SIZE, 1));
    vfree(area);
    return pages;
}

void test_hotplug_under_stress(void)
{
    const uint64_t seconds = suite_options()->seconds != 0 ? suite_options()->seconds : 3;
    struct crew crew;
    if (!tally_begin(&crew, step_with_sharing, seconds * 1000000000 / 8))
        return;
    if (!begin_sharing())
        return;
    const unsigned busy = (unsigned)min_size(hartwood_count_online(), BUSY_HARTS);
    for (unsigned rank = 1; rank < hartwood_count_online(); rank++)
        hartwood_start_on(hartwood_cpu_of_rank(rank),
                          rank < busy ? work_until_stopped : work_briefly, &crew);
    await_harts(busy - 1);

    const struct mm_range aside = memory_take_aside();
    const struct mm_stats before = machine_stats();
    size_t rounds = 0, taken = 0;
    do {
        if (rounds < ADDED_PIECES && aside.start != aside.end)
            add_piece(aside, (unsigned)rounds);
        /* Every page in a range costs a shootdown, so most ranges are short. */
        taken += take_out_new_area(rounds % 16 == 0 ? BLOCK_PAGES : 8);
        taken += take_out_around(shared.pages[rounds % SHARED_PAGES], 8);
        if (rounds % 4 == 3)
            mm_compact(1);
        for (unsigned i = 0; i < 64; i++)
            step_with_sharing(crew.workers[0]);
    } while (++rounds < ADDED_PIECES || !crew_time_is_up(&crew, 0));

    const struct mm_stats after = machine_stats();
    sync_printf("# %s: added %zu pages, took out and put back %zu in %zu rounds, moved %lu\n",
                HOTPLUG_TEST, after.total_pages - before.total_pages, taken, rounds,
                (uint64_t)(after.moved_pages - before.moved_pages));
    CHECK(taken != 0 && after.moved_pages != before.moved_pages);
    end_sharing();
    tally_end(&crew);
}
