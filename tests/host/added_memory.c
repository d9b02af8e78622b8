/* mm_add_memory: every place that a range can have, every refusal, and other CPUs at work. */
#include "sync/atomic.h"
#include "sync/cpu.h"
#include "tests/host/own_machine.h"

#include <hartwood/sim.h>

#include <string.h>

/* The machine starts with two ranges that have a hole between them, and CPU 3 on an empty node. */
#define BASE       (BORDER_PFN - 6 * MIB_FRAMES)
#define HOLE       (BASE + 1100)
#define HOLE_PAGES 700
#define TOP        (BASE + 3000)
#define NEW_NODE   5

static void start(const char *options)
{
    static const uint8_t cpu_nodes[OWN_CPUS] = {0, 0, 0, NEW_NODE};
    const struct mm_range ranges[] = {frame_range(HOLE + HOLE_PAGES, TOP - HOLE - HOLE_PAGES, 0),
                                      frame_range(BASE, HOLE - BASE, 0)};
    own_start((struct mm_config){ranges, SYNC_COUNT_OF(ranges), .cpu_nodes = cpu_nodes}, options);
}

/* Every page that it gives lies in the range, on its node. */
static void add_and_claim(uint64_t first, uint64_t pages, unsigned node)
{
    mm_kfree(mm_kmalloc(100, 0));
    const size_t gained = own_add(frame_range(first, pages, node));
    REQUIRE(mm_check() && gained + 8 + pages / 32 >= pages);
    static struct mm_page *claimed[OWN_FRAMES];
    size_t count = 0;
    for (uint64_t pfn = first; pfn < first + pages; pfn++)
        count += (claimed[count] = mm_claim_pages(pfn, 1, MM_NODE(node))) != NULL;
    REQUIRE(count == gained);
    mm_free_page_batch(claimed, count);
}

/* Where ranges touch, free frames in a row are still one run. */
static void claim_every_free_run(void)
{
    static uint8_t states[OWN_FRAMES];
    mm_drain();
    mm_get_page_states(OWN_FIRST, OWN_FRAMES, states);
    for (size_t first = 0, end = 0; end < OWN_FRAMES; end++) {
        if (states[end] == MM_PAGE_FREE)
            continue;
        struct mm_page *const run = mm_claim_pages(OWN_FIRST + first, end - first, 0);
        REQUIRE((run != NULL) == (first != end));
        mm_free_pages(run, end - first);
        first = end + 1;
    }
}

static void add_everywhere(const char *options)
{
    start(options);
    add_and_claim(BASE - 9000, 1000, 0); /* far below */
    add_and_claim(TOP + 9000, 4000, 0);  /* far above */
    add_and_claim(TOP, 300, 0);          /* right above */
    add_and_claim(BASE - 300, 300, 0);   /* right below */
    add_and_claim(TOP + 300, 8700, 0);   /* touching on both sides */
    add_and_claim(HOLE + 10, 1, 0);
    add_and_claim(HOLE, 10, 0);
    claim_every_free_run();
    add_and_claim(HOLE + 400, 300, 2); /* in one node's hole, on another */
    add_and_claim(HOLE + 11, 389, 0);
    REQUIRE(own_add((struct mm_range){(BASE - 2000) * MM_PAGE_SIZE + 1,
                                      (BASE - 1900) * MM_PAGE_SIZE - 1, 0}) <= 98);
    own_use_every_page();
}

/* The hole's pages and their neighbours make one run. */
static void fill_hole(const char *options)
{
    start(options);
    REQUIRE(mm_claim_pages(HOLE, 1, 0) == NULL);
    const size_t gained = own_add(frame_range(HOLE, HOLE_PAGES, 0));
    struct mm_page *const run = mm_claim_pages(HOLE + HOLE_PAGES - gained, gained, 0);
    REQUIRE(run != NULL && gained > HOLE_PAGES - 8);
    mm_free_pages(run, gained);
    own_use_every_page();
}

static void allocate_at_home(unsigned cpu, void *cache)
{
    void *const objects[] = {mm_kmalloc(64, 0), mm_cache_alloc(cache, 0), mm_kmalloc(20000, 0)};
    struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE);
    for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++)
        REQUIRE((pfn_of_address(objects[i]) >= TOP) == (cpu == 3));
    REQUIRE(page != NULL && (mm_page_to_pfn(page) >= TOP) == (cpu == 3));
    mm_kfree(objects[0]);
    mm_cache_free(cache, objects[1]);
    mm_kfree(objects[2]);
    mm_free_pages(page, 1);
}

static void warm_caches(unsigned cpu, void *cache)
{
    (void)cpu;
    mm_cache_free(cache, mm_cache_alloc(cache, 0));
    mm_kfree(mm_kmalloc(64, 0));
    mm_free_pages(mm_alloc_pages(1, MM_MOVABLE), 1);
}

/* Its CPU turns to it, also for a cache that is older than the node. */
static void add_node(const char *options)
{
    start(options);
    struct mm_cache *const cache = mm_cache_create("older", 100, 0, NULL);
    sim_run(warm_caches, cache);
    const unsigned zones = own_stats().zones;
    REQUIRE(mm_alloc_pages(1, MM_NODE(NEW_NODE)) == NULL);
    const size_t gained = own_add(frame_range(TOP, 4000, NEW_NODE));

    size_t on_node = 0;
    struct mm_zone_stats zone;
    for (unsigned number = 0; mm_get_zone_stats(number, &zone); number++) {
        REQUIRE(zone.node == (number < zones ? 0 : NEW_NODE) && zone.total_pages != 0);
        on_node += number < zones ? 0 : zone.total_pages;
    }
    REQUIRE(on_node == gained && own_stats().zones == 2 * zones);

    /* Taking all of it out of use, and putting it back. */
    struct mm_page *const all = mm_claim_pages(TOP + 4000 - gained, gained, 0);
    REQUIRE(all != NULL && mm_alloc_pages(1, MM_NODE(NEW_NODE)) == NULL);
    mm_free_pages(all, gained);

    mm_drain();
    sim_run(allocate_at_home, cache);
    REQUIRE(mm_cache_destroy(cache));
    own_use_every_page();
}

/* The limits of magazines follow the machine's size, and these are as full as they can be. */
static void add_sliver_under_full_magazines(const char *options)
{
    static void *objects[20000];
    start(options);
    for (unsigned round = 0; round < 16; round++) {
        if (round == 15)
            own_add(frame_range(HOLE, 1, 0));
        const size_t count = round < 15 ? 1000 : SYNC_COUNT_OF(objects);
        for (size_t i = 0; i < count; i++)
            REQUIRE((objects[i] = mm_kmalloc(8, 0)) != NULL);
        for (size_t i = 0; i < count; i++)
            mm_kfree(objects[i]);
        REQUIRE(mm_check());
    }
    own_use_every_page();
}

struct picture {
    size_t figures[6];
    uint8_t states[OWN_FRAMES];
};

static void take_picture(struct picture *picture)
{
    const struct mm_stats now = own_stats();
    const size_t figures[] = {now.total_pages, now.free_pages,     now.cached_pages,
                              now.slab_pages,  now.metadata_bytes, now.zones};
    memcpy(picture->figures, figures, sizeof(figures));
    mm_get_page_states(OWN_FIRST, OWN_FRAMES, picture->states);
}

/* The range is not plugged in, so the allocator must not touch it either. */
static void refuse(const char *words, const struct mm_range *range)
{
    static struct picture before, after;
    take_picture(&before);
    const char *const error = mm_add_memory(range);
    take_picture(&after);
    if (error == NULL || strstr(error, words) == NULL)
        require_failed(error != NULL ? error : "it was taken", words, 0);
    REQUIRE(memcmp(&before, &after, sizeof(before)) == 0 && mm_check());
}

static void refuse_frames(const char *words, uint64_t first, uint64_t pages, unsigned node)
{
    const struct mm_range range = frame_range(first, pages, node);
    refuse(words, &range);
}

static void refuse_bad_ranges(const char *options)
{
    start(options);
    own_add(frame_range(TOP + 1000, 100, 0));
    mm_kfree(mm_kmalloc(100, 0));
    refuse("no range", NULL);
    refuse("ends before", &(struct mm_range){2 * MM_PAGE_SIZE, MM_PAGE_SIZE, 0});
    refuse("too small",
           &(struct mm_range){TOP * MM_PAGE_SIZE + 1, (TOP + 2) * MM_PAGE_SIZE - 1, 0});
    refuse("16 TiB", &(struct mm_range){(uint64_t)1 << 44, UINT64_MAX, 0});
    refuse_frames("node", TOP, 100, MM_MAX_NODES);
    refuse_frames("too small", TOP, 0, 0);
    refuse_frames("too small", TOP, 2, 0);
    refuse_frames("too small", HOLE, 1, NEW_NODE);
    refuse_frames("overlaps", BASE - 100, 101, 0);
    refuse_frames("overlaps", TOP - 1, 101, NEW_NODE);
    refuse_frames("overlaps", HOLE, HOLE_PAGES + 1, 0);
    refuse_frames("overlaps", HOLE + HOLE_PAGES, 1, 0); /* descriptors */
    refuse_frames("overlaps", TOP + 1000, 100, 0);
    refuse_frames("overlaps", TOP, 2000, 0);
    own_use_every_page();
}

static void reach_the_limit(const char *options)
{
    enum {
        PAGES = 8,
        SPACING = 12,
        SCRAMBLE = 389
    };
    _Static_assert(MM_MAX_ADDED_RANGES >= 256, "the promised least");
    start(options);
    for (uint64_t i = 0; i < MM_MAX_ADDED_RANGES; i++) {
        own_add(frame_range(TOP + i * SCRAMBLE % MM_MAX_ADDED_RANGES * SPACING, PAGES, 0));
        if (i % 256 == 0)
            refuse_frames("too small", BASE - 1, 1, 0); /* which does not count */
    }
    refuse_frames("limit", BASE - 1000, 1000, 0);
    own_use_every_page();
}

#define ADDERS       2
#define RANGES_EACH  24
#define RANGE_FRAMES 300
#define SLOTS        200

static struct sync_u32 adders_done;
static struct sync_u32 steps; /* by the other CPUs */

static void add_ranges(unsigned cpu)
{
    for (unsigned i = 0; i < RANGES_EACH; i++) {
        const uint32_t begun = sync_load(&steps);
        for (unsigned long spins = 0; sync_load(&steps) - begun < SLOTS; spins++)
            hartwood_port_relax(spins);
        const uint64_t offset = (uint64_t)i * RANGE_FRAMES;
        own_add_unchecked(frame_range(cpu == 0 ? TOP + offset : BASE - RANGE_FRAMES - offset,
                                      RANGE_FRAMES, i % 8 * (cpu + 1)));
        if (cpu == 0)
            own_add_unchecked(frame_range(HOLE + (uint64_t)i * 20, 20, 0));
    }
    sync_fetch_add(&adders_done, 1);
}

static uint64_t *take_block(size_t step)
{
    const unsigned flags = step % 3 == 0 ? MM_NODE(step % MM_MAX_NODES) : 0;
    if (step % 2 != 0)
        return mm_kmalloc(8 + step % 97 * 200, flags);
    const struct mm_page *const page = mm_alloc_pages(1, flags);
    return page != NULL ? mm_page_address(page) : NULL;
}

static void give_block(uint64_t *block, size_t slot)
{
    if (block == NULL)
        return;
    REQUIRE(*block == pfn_of_address(block) + slot);
    if (slot % 2 != 0)
        mm_kfree(block);
    else
        mm_free_pages(mm_address_to_page(block), 1);
}

static void add_or_allocate(unsigned cpu, void *unused)
{
    (void)unused;
    if (cpu < ADDERS) {
        add_ranges(cpu);
        return;
    }
    uint64_t *blocks[SLOTS] = {NULL};
    for (size_t step = 0; sync_load(&adders_done) != ADDERS; step++) {
        const size_t slot = step % SLOTS;
        give_block(blocks[slot], slot);
        if ((blocks[slot] = take_block(step)) != NULL)
            *blocks[slot] = pfn_of_address(blocks[slot]) + slot;
        /* These take no lock, and may meet tables that are being replaced. */
        const uint64_t pfn = BASE - 8000 + step * 61 % 20000;
        const struct mm_page *const page = mm_pfn_to_page(pfn);
        REQUIRE(page == NULL || mm_page_to_pfn(page) == pfn);
        REQUIRE(mm_estimate_free_pages() < OWN_FRAMES && mm_block_mobility(pfn) < MM_MOBILITIES);
        struct mm_page *const claimed = step % 4 == 0 ? mm_claim_pages(pfn, 2, MM_TRY) : NULL;
        mm_free_pages(claimed, claimed != NULL ? 2 : 0);
        sync_fetch_add(&steps, 1);
    }
    for (size_t slot = 0; slot < SLOTS; slot++)
        give_block(blocks[slot], slot);
}

static void add_while_others_allocate(const char *options)
{
    start(options);
    sync_store(&adders_done, 0);
    const size_t before = own_stats().total_pages;
    sim_run(add_or_allocate, NULL);
    REQUIRE(own_stats().total_pages > before + (size_t)ADDERS * RANGES_EACH * (RANGE_FRAMES - 20));
    own_use_every_page();
}

int main(void)
{
    static const char *const machines[] = {"", "zones=buddy pcp=off", "zones=best-fit"};
    const char *const too_early = mm_add_memory(&(struct mm_range){0, 1 << 20, 0});
    REQUIRE(too_early != NULL && strstr(too_early, "mm_init") != NULL);
    for (size_t i = 0; i < SYNC_COUNT_OF(machines); i++) {
        add_everywhere(machines[i]);
        fill_hole(machines[i]);
        add_node(machines[i]);
        add_sliver_under_full_magazines(machines[i]);
        refuse_bad_ranges(machines[i]);
        add_while_others_allocate(machines[i]);
    }
    reach_the_limit("");
    sim_stop();
    return 0;
}
