/* The order of memory: what lies below 4 GiB goes last, and nodes that tie take turns. */
#include "sync/base.h"
#include "tests/host/own_machine.h"

#include <hartwood/sim.h>

#define SIDE  (16 * MIB_FRAMES) /* on each side of 4 GiB */
#define LOW   (BORDER_PFN - SIDE)
#define KINDS 6

/* Free or cached. */
static size_t free_from(uint64_t first_pfn)
{
    static uint8_t states[SIDE];
    mm_get_page_states(first_pfn, SIDE, states);
    size_t count = 0;
    for (size_t i = 0; i < SIDE; i++)
        count += states[i] == MM_PAGE_FREE || states[i] == MM_PAGE_CACHED;
    return count;
}

/* An ordinary request, which is never freed. Returns its first frame. */
static uint64_t take(size_t kind)
{
    static const unsigned hints[] = {0, MM_MOVABLE, MM_RECLAIMABLE};
    if (kind >= 4)
        return pfn_of_address(mm_kmalloc(kind == 4 ? 1000 : 30000, 0));
    const struct mm_page *const first =
        kind == 3 ? mm_alloc_pages(3, 0) : mm_alloc_pages(1, hints[kind]);
    REQUIRE(first != NULL);
    return mm_page_to_pfn(first);
}

static void take_each_kind(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    for (size_t i = 0; i < (size_t)20 * KINDS; i++)
        REQUIRE(take(i % KINDS) >= BORDER_PFN);
}

/* Single pages, until none is left above. Returns the last of them. */
static struct mm_page *use_up_high(void)
{
    uint64_t pfn = 0;
    for (size_t left = free_from(BORDER_PFN); left != 0; left--)
        REQUIRE((pfn = take(0)) >= BORDER_PFN);
    return mm_pfn_to_page(pfn);
}

static void spare_low_on_one_node(void)
{
    const size_t low = free_from(LOW);
    sim_run(take_each_kind, NULL);
    REQUIRE(free_from(LOW) == low);

    /* A low page that has just been freed is not the next to go. */
    struct mm_page *const dma = mm_alloc_pages_below(1, 1, BORDER_PFN, 0);
    REQUIRE(dma != NULL && mm_page_to_pfn(dma) < BORDER_PFN);
    mm_free_pages(dma, 1);
    REQUIRE(take(0) >= BORDER_PFN);

    mm_drain();
    while (take(0) >= BORDER_PFN) {
    }
    REQUIRE(free_from(LOW) == low - 1 && free_from(BORDER_PFN) < SIDE / 16); /* in other lists */
}

static void one_node(const char *options)
{
    const struct mm_range range = frame_range(LOW, 2 * SIDE, 0);
    own_start((struct mm_config){&range, .range_count = 1}, options);
    spare_low_on_one_node();

    /* Once there is room above again, it is used again. */
    own_start((struct mm_config){&range, .range_count = 1}, options);
    struct mm_page *const last = use_up_high();
    REQUIRE(take(0) < BORDER_PFN);
    mm_free_pages(last, 1);
    mm_drain();
    REQUIRE(take(0) >= BORDER_PFN && mm_check());
}

static void high_memory_added_later(const char *options)
{
    const struct mm_range range = frame_range(LOW, SIDE, 0);
    own_start((struct mm_config){&range, .range_count = 1}, options);
    REQUIRE(take(0) < BORDER_PFN);
    own_add(frame_range(BORDER_PFN, SIDE, 0));
    spare_low_on_one_node();
}

/* The CPUs' own node is all low. Being near, it is used, but a good part of it is left to last. */
static void two_nodes(const char *options, size_t kind)
{
    const struct mm_range ranges[] = {frame_range(LOW, SIDE, 0), frame_range(BORDER_PFN, SIDE, 1)};
    own_start((struct mm_config){ranges, .range_count = SYNC_COUNT_OF(ranges)}, options);
    const size_t low = free_from(LOW);
    REQUIRE(take(kind) < BORDER_PFN);
    while (free_from(BORDER_PFN) > SIDE / 8) {
        for (unsigned i = 0; i < 20; i++)
            take(kind);
    }
    REQUIRE(free_from(LOW) >= low * 2 / 5);

    while (free_from(LOW) > SIDE / 4)
        take(3);
    while (mm_alloc_pages(1, 0) != NULL) {
    }
    REQUIRE(mm_nr_free_pages() == 0 && mm_check());
}

struct choices {
    unsigned cpu;   /* whose turn it is */
    unsigned nodes; /* a bit for each that was chosen */
};

static void note_second_choice(unsigned cpu, void *arg)
{
    struct choices *const choices = arg;
    if (cpu != choices->cpu)
        return;
    struct mm_cpu_stats own;
    struct mm_zone_stats zone;
    REQUIRE(mm_get_cpu_stats(cpu, &own));
    do {
        REQUIRE(mm_get_zone_stats(mm_frame_zone(take(0)), &zone));
    } while (zone.node == own.node);
    choices->nodes |= 1U << zone.node;
}

/* Of nodes that are equally far, each turns to another first, whether it has memory or not. */
static void equally_far(uint8_t first_cpu_node)
{
    struct mm_range ranges[OWN_CPUS];
    uint8_t cpu_nodes[OWN_CPUS];
    for (unsigned i = 0; i < OWN_CPUS; i++) {
        ranges[i] = frame_range(BORDER_PFN + i * SIDE, SIDE, i);
        cpu_nodes[i] = (uint8_t)(first_cpu_node + i);
    }
    struct choices choices = {0};
    for (; choices.cpu < OWN_CPUS; choices.cpu++) {
        own_start((struct mm_config){ranges, .range_count = OWN_CPUS, .cpu_nodes = cpu_nodes}, "");
        sim_run(note_second_choice, &choices);
    }
    REQUIRE(choices.nodes == (1U << OWN_CPUS) - 1);
}

static void first_fit_without_page_caches(void)
{
    const struct mm_range range = frame_range(LOW, 2 * SIDE, 0);
    own_start((struct mm_config){&range, .range_count = 1}, "zones=first-fit pcp=off");
    const uint64_t first = take(0);
    REQUIRE(first == BORDER_PFN - free_from(LOW) - 1);
    for (uint64_t pfn = first + 1; pfn < BORDER_PFN + 10; pfn++)
        REQUIRE(take(pfn % 3) == pfn);
}

int main(void)
{
    static const char *const machines[] = {"", "zones=buddy", "zones=first-fit", "zones=best-fit"};
    for (size_t i = 0; i < SYNC_COUNT_OF(machines); i++) {
        one_node(machines[i]);
        high_memory_added_later(machines[i]);
    }
    for (size_t kind = 0; kind < KINDS; kind++)
        two_nodes(machines[kind % SYNC_COUNT_OF(machines)], kind);
    first_fit_without_page_caches();
    equally_far(0);
    equally_far(OWN_CPUS);
    sim_stop();
    return 0;
}
