/*
 * The input is a machine and a sequence of page calls. Each must fail exactly when the reference
 * model does, and without page caches it must also choose the model's zone and place.
 */
#include "tests/fuzz/random_machine.h"
#include "tests/suite/model.h"

#define MOST_ZONES (MOST_NODES * 3)
#define MARK_BYTES 64 /* of each page; a free page's links would be there */

static struct mm_zone_stats zones[MOST_ZONES];
static unsigned zone_count;

/* By frame, from FIRST_PFN */
static bool is_free[MOST_PAGES];
static unsigned references[MOST_PAGES];
static size_t free_count;

static struct mm_page *page_at(size_t index)
{
    return mm_pfn_to_page(FIRST_PFN + index);
}

/* A policy merges all that it can, so its free blocks follow from which pages are free. */
static struct model *model_of(const struct mm_zone_stats *zone)
{
    static struct model_block storage[MOST_PAGES];
    static struct model model;
    model_init(&model, zone->policy, storage, COUNT_OF(storage));
    for (uint64_t pfn = zone->first_pfn; pfn < zone->end_pfn;) {
        const bool *const first = &is_free[pfn - FIRST_PFN];
        const bool *const change = memchr(first, !*first, zone->end_pfn - pfn);
        const size_t pages = change != NULL ? (size_t)(change - first) : zone->end_pfn - pfn;
        if (*first)
            model_free(&model, pfn, pages);
        pfn += pages;
    }
    return &model;
}

/* The CPU's own node goes first. `chosen` only breaks ties between equal buddy blocks. */
static uint64_t expected_pfn(unsigned cpu, size_t n, size_t align, struct source source,
                             uint64_t chosen)
{
    for (unsigned remote = 0; remote <= 1; remote++) {
        for (unsigned i = 0; i < zone_count; i++) {
            if ((zones[i].node != config.cpu_nodes[cpu]) != remote || !allows(source, i, &zones[i]))
                continue;
            struct model *const model = model_of(&zones[i]);
            model_prefer(model, chosen);
            const uint64_t pfn = model_alloc(model, n, align);
            if (pfn != MODEL_NONE)
                return pfn;
        }
    }
    return MODEL_NONE;
}

static void allocate(unsigned cpu, size_t n, size_t align, struct source source)
{
    const struct mm_page *const first = align == 1 ? mm_alloc_pages(n, source.flags)
                                                   : mm_alloc_pages_aligned(n, align, source.flags);
    const uint64_t pfn = first != NULL ? mm_page_to_pfn(first) : MODEL_NONE;
    if (first == NULL || config.no_page_caches)
        REQUIRE(pfn == expected_pfn(cpu, n, align, source, pfn));
    if (first == NULL)
        return;
    unsigned zone = 0;
    while (zone < zone_count && (pfn < zones[zone].first_pfn || pfn + n > zones[zone].end_pfn))
        zone++;
    REQUIRE(n != 0 && pfn % align == 0 && zone < zone_count && allows(source, zone, &zones[zone]));
    for (size_t i = pfn - FIRST_PFN; i < pfn - FIRST_PFN + n; i++) {
        void *const bytes = mm_page_address(page_at(i));
        REQUIRE(is_free[i]);
        REQUIRE((source.flags & MM_ZERO) == 0 || is_filled(bytes, MM_PAGE_SIZE, 0));
        memset(bytes, (uint8_t)(i | 1), MARK_BYTES);
        is_free[i] = false;
        references[i] = 1;
    }
    free_count -= n;
}

static void note_free(size_t index)
{
    REQUIRE(is_filled(mm_page_address(page_at(index)), MARK_BYTES, (uint8_t)(index | 1)));
    references[index] = 0;
    is_free[index] = true;
    free_count++;
}

/* Frees up to `most` pages in a row on one node, whichever allocations and zones they are from. */
static void free_run(size_t first, size_t most)
{
    for (unsigned i = 1; i < zone_count; i++)
        if (zones[i].node != zones[i - 1].node && FIRST_PFN + first < zones[i].first_pfn)
            most = min_size(most, zones[i].first_pfn - (FIRST_PFN + first));
    size_t n = 0;
    for (; n < most && first + n < MOST_PAGES && references[first + n] == 1; n++)
        note_free(first + n);
    mm_free_pages(page_at(first), n);
}

static void put(size_t index)
{
    const bool last = --references[index] == 0;
    if (last)
        note_free(index);
    REQUIRE(mm_page_put(page_at(index)) == last);
}

/* The first held page at or after a chosen one; MOST_PAGES if nothing is held. */
static size_t take_held(struct fuzz_input *input)
{
    const size_t start = take(input, 2) % MOST_PAGES;
    for (size_t i = 0; i < MOST_PAGES; i++)
        if (references[(start + i) % MOST_PAGES] != 0)
            return (start + i) % MOST_PAGES;
    return MOST_PAGES;
}

static void use_held(struct fuzz_input *input, unsigned call)
{
    const size_t index = take_held(input);
    if (index == MOST_PAGES)
        return;
    REQUIRE(mm_page_refs(page_at(index)) == references[index]);
    if (call == 0) {
        mm_page_get(page_at(index));
        references[index]++;
    } else if (call == 1) {
        put(index);
    } else if (call == 2) {
        free_run(index, take_size(input, 11));
    } else {
        /* One by one. Skipping some leaves equal holes, so that ties must be broken. */
        const size_t byte = take(input, 1), end = min_size(index + byte + 1, MOST_PAGES);
        for (size_t i = index; i < end; i += 1 + byte % 3)
            if (references[i] == 1)
                free_run(i, 1);
    }
}

static void drain_and_compare(void)
{
    REQUIRE(mm_check() && mm_nr_free_pages() == free_count);
    mm_drain();
    for (unsigned i = 0; i < zone_count; i++) {
        struct mm_zone_stats now;
        size_t blocks = 0;
        REQUIRE(mm_get_zone_stats(i, &now) && now.cached_pages == 0);
        for (unsigned order = 0; order < MM_ORDERS; order++)
            blocks += now.blocks[order];
        const struct model *const model = model_of(&zones[i]);
        REQUIRE(now.free_pages == model->free_pages && blocks == model->block_count);
    }
}

static void survey(void)
{
    static uint8_t states[MOST_PAGES];
    mm_get_page_states(FIRST_PFN, MOST_PAGES, states);
    for (zone_count = 0;
         zone_count < MOST_ZONES && mm_get_zone_stats(zone_count, &zones[zone_count]);)
        zone_count++;
    free_count = 0;
    for (size_t i = 0; i < MOST_PAGES; i++) {
        is_free[i] = states[i] == MM_PAGE_FREE;
        free_count += is_free[i];
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz_input input = {data, min_size(size, MOST_BYTES)};
    if (!start_machine(&input))
        return 0;
    survey();
    while (input.size > 0) {
        unsigned cpu;
        const unsigned call = next_call(&input, 9, &cpu);
        if (call < 4) {
            use_held(&input, call);
        } else if (call == 4) {
            drain_and_compare();
        } else if (call == 5) {
            mm_drain_cpu(cpu);
        } else if (call == 6) {
            const size_t n = (size_t)1 << take(&input, 1) % 4;
            for (size_t count = take(&input, 1) % 32 + 1; count > 0 && free_count >= n; count--)
                allocate(cpu, n, 1, (struct source){0, -1, -1});
        } else {
            const size_t n = take_size(&input, 11);
            const size_t align = call == 7 ? 1 : (size_t)1 << take(&input, 1) % 10;
            allocate(cpu, n, align, take_source(&input));
        }
    }
    drain_and_compare();
    for (size_t i = 0; i < MOST_PAGES; i++) {
        while (references[i] > 1)
            put(i);
    }
    for (size_t i = 0; i < MOST_PAGES; i++)
        if (references[i] != 0)
            free_run(i, MOST_PAGES);
    drain_and_compare();
    return 0;
}
