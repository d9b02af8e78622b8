/* Every public call, in whatever state the machine is. Most requests are allowed to fail. */
#include "tests/host/latency/scenes.h"

#define BURST       4096 /* pages or objects */
#define LONGEST_RUN 1024 /* the work for a longer one is linear in its length */

static const unsigned hints[] = {0, MM_MOVABLE, MM_RECLAIMABLE};
static const size_t lengths[] = {1, 2, 3, 4, 8, 9, 64, 100, HUGE_PAGES, LONGEST_RUN};

static struct mm_page *pages[BURST];
static void *objects[BURST];

static void free_run(struct mm_page *first, size_t n)
{
    if (first != NULL)
        METERED(mm_free_pages, first, n);
}

static void request_run(size_t frames, size_t n, unsigned flags, size_t way)
{
    const size_t align = (size_t)1 << floor_log2(n);
    const uint64_t pfn = FIRST_PFN + random_below(frames - n);
    meter_cpu = (unsigned)random_below(METER_CPUS);
    if (way == 0)
        free_run(METERED(mm_alloc_pages, n, flags), n);
    else if (way == 1)
        free_run(METERED(mm_alloc_pages_aligned, n, align << random_below(2), flags), n);
    else if (way == 2)
        free_run(METERED(mm_alloc_pages_below, n, align, pfn, flags), n);
    else
        free_run(METERED(mm_claim_pages, pfn, n, flags), n);
}

/* A request that pauses may search all of memory, so each length gets only one hint at a time. */
static void request_runs(size_t frames, unsigned effort)
{
    for (size_t i = 0; i < 4 * SYNC_COUNT_OF(lengths); i++) {
        const size_t chosen = random_below(SYNC_COUNT_OF(hints));
        for (size_t hint = 0; hint < SYNC_COUNT_OF(hints); hint++) {
            if (effort == MM_TRY || hint == chosen)
                request_run(frames, lengths[i / 4], hints[hint] | effort, i % 4);
        }
    }
}

/* Repeated, so that the bins' batches grow to their full size. */
static void take_bursts(unsigned hint)
{
    for (unsigned round = 0; round < 3; round++) {
        const size_t stored = METERED(mm_alloc_page_batch, pages, BURST, hint | MM_TRY);
        METERED(mm_free_page_batch, pages, stored);
        for (size_t n = 2; n <= HUGE_PAGES; n *= 4) {
            size_t count = 0;
            while (count < BURST / 4 &&
                   (pages[count] = METERED(mm_alloc_pages, n, hint | MM_TRY)) != NULL)
                count++;
            while (count != 0)
                free_run(pages[--count], n);
        }
    }
}

static void share_a_run(size_t n, unsigned flags)
{
    struct mm_page *const first = METERED(mm_alloc_pages, n, flags | MM_INSIST);
    if (first == NULL)
        return;
    const uint64_t pfn = METERED(mm_page_to_pfn, first);
    struct mm_page *const last = METERED(mm_pfn_to_page, pfn + n - 1);
    const void *const address = METERED(mm_page_address, last);
    REQUIRE(METERED(mm_address_to_page, address) == last);
    if (flags == MM_MOVABLE) {
        METERED(mm_page_set_owner, first, 1);
        REQUIRE(METERED(mm_page_owner, first) == 1);
    }
    METERED(mm_page_get, last);
    REQUIRE(METERED(mm_page_refs, last) == 2 && !METERED(mm_page_put, last));
    free_run(first, n);
}

static void free_a_run_in_two(size_t cut, unsigned flags)
{
    struct mm_page *const first = METERED(mm_alloc_pages, HUGE_PAGES, flags | MM_INSIST);
    if (first == NULL)
        return;
    free_run(mm_pfn_to_page(mm_page_to_pfn(first) + cut), HUGE_PAGES - cut);
    free_run(first, cut);
}

static void use_objects(unsigned flags)
{
    void *buffer = NULL;
    for (size_t size = 8; size <= LONGEST_RUN * MM_PAGE_SIZE / 2; size += size / 2) {
        void *const grown = size % 3 == 0 ? METERED(mm_krealloc, buffer, size, flags)
                                          : METERED(mm_krealloc_aligned, buffer, size, 64, flags);
        if (grown == NULL)
            break;
        buffer = grown;
        REQUIRE(METERED(mm_ksize, buffer) >= size);
        objects[0] = METERED(mm_kmalloc, size, flags);
        objects[1] = METERED(mm_kcalloc, 1, min_size(size, 8 * MM_PAGE_SIZE), flags);
        objects[2] = METERED(mm_kmalloc_aligned, size, (size_t)8 << random_below(12), flags);
        for (size_t i = 0; i < 3; i++)
            METERED(mm_kfree, objects[i]);
    }
    METERED(mm_kfree, buffer);

    struct mm_cache *const cache = METERED(mm_cache_create, "calls", 8, 0, NULL);
    if (cache == NULL)
        return;
    size_t count = 0;
    while (count < BURST && (objects[count] = METERED(mm_cache_alloc, cache, flags)) != NULL)
        count++;
    while (count != 0)
        METERED(mm_cache_free, cache, objects[--count]);
    REQUIRE(METERED(mm_cache_destroy, cache));
}

static void ask_for_figures(void)
{
    REQUIRE(METERED(mm_nr_free_pages, ) == METERED(mm_estimate_free_pages, ));
    METERED(mm_get_stats, &(struct mm_stats){0});
    for (unsigned i = 0; METERED(mm_get_zone_stats, i, &(struct mm_zone_stats){0});)
        i++;
    for (unsigned i = 0; METERED(mm_get_cpu_stats, i, &(struct mm_cpu_stats){0});)
        i++;
    for (unsigned i = 0; METERED(mm_get_cache_stats, i, &(struct mm_cache_stats){0});)
        i++;
    REQUIRE(METERED(mm_frame_zone, FIRST_PFN - 1) == MM_NO_ZONE);
    REQUIRE(METERED(mm_block_mobility, FIRST_PFN) < MM_MOBILITIES);
    REQUIRE(METERED(mm_policy_name, MM_BUDDY) != NULL && METERED(mm_fail_nth, 0) == 0);
    const unsigned long saved = METERED(mm_caller_begin, NULL);
    METERED(mm_caller_end, saved);
}

static void add_and_lend(size_t frames)
{
    const uint64_t first = FIRST_PFN + frames, end = first + frames;
    REQUIRE(METERED(mm_add_memory,
                    &(struct mm_range){first * MM_PAGE_SIZE, end * MM_PAGE_SIZE, 0}) == NULL);
    REQUIRE(METERED(mm_keep_movable, first, frames) != NULL); /* its descriptors are there */

    /* Its work is linear in the range. */
    const size_t lent = 8 * HUGE_PAGES;
    const uint64_t last = end - 2 * HUGE_PAGES;
    REQUIRE(METERED(mm_keep_movable, last - lent, lent) == NULL);
    take_bursts(MM_MOVABLE);
}

void make_every_call(size_t frames)
{
    ask_for_figures();
    request_runs(frames, MM_TRY);
    for (size_t i = 0; i < SYNC_COUNT_OF(hints); i++)
        take_bursts(hints[i]);
    use_objects(MM_TRY);
    meter_cpu = 1;
    for (unsigned i = 0; i < 3; i++)
        METERED(mm_trim, );
    METERED(mm_drain_cpu, 2);
    request_runs(frames, 0);
    METERED(mm_drain, );
    METERED(mm_compact, 4);
    request_runs(frames, MM_INSIST);
    use_objects(MM_INSIST | MM_RECLAIMABLE);
    share_a_run(HUGE_PAGES, 0);
    share_a_run(HUGE_PAGES, MM_MOVABLE);
    for (size_t cut = 1; cut < HUGE_PAGES; cut += 85)
        free_a_run_in_two(cut, cut % 2 * MM_MOVABLE);
    add_and_lend(frames);
    METERED(mm_set_mover, NULL, NULL);
    METERED(mm_set_shrinker, NULL, NULL);
}
