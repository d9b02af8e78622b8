/* mm_keep_movable, which lasts for ever and so needs machines of its own. */
#include "sync/base.h"
#include "tests/host/own_machine.h"

#include <hartwood/sim.h>

#include <string.h>

/* Node 0 has the address 4 GiB in its middle, and a hole. Node 1 follows it without a gap. */
#define BLOCK     ((uint64_t)512)
#define START     (BORDER_PFN - 8 * BLOCK)
#define HOLE      (BORDER_PFN + 5 * BLOCK + 100)
#define NODE_1    (BORDER_PFN + 8 * BLOCK)
#define END       (NODE_1 + 4 * BLOCK)
#define LENT      (BORDER_PFN - 3 * BLOCK)
#define LENT_END  (BORDER_PFN + 3 * BLOCK)
#define LENT_SIZE (LENT_END - LENT)
#define FRAMES    (END - START)

static void start(const char *options)
{
    const struct mm_range ranges[] = {frame_range(START, HOLE - START, 0),
                                      frame_range(HOLE + 1, NODE_1 - HOLE - 1, 0),
                                      frame_range(NODE_1, END - NODE_1, 1)};
    own_start((struct mm_config){ranges, .range_count = SYNC_COUNT_OF(ranges)}, options);
}

/* The range must cross a border between zones, or the tests would miss their hardest case. */
static void start_and_lend(const char *options)
{
    start(options);
    const struct mm_stats before = own_stats();
    REQUIRE(mm_frame_zone(LENT) != mm_frame_zone(LENT_END - 1) || *options != '\0');
    mm_free_pages(mm_claim_pages(LENT, 1, 0), 1); /* a cached frame is a free one */
    REQUIRE(mm_keep_movable(LENT, LENT_SIZE) == NULL && mm_check());
    REQUIRE(mm_keep_movable(LENT + BLOCK, BLOCK) == NULL && mm_check());
    const struct mm_stats after = own_stats();
    REQUIRE(after.total_pages == before.total_pages && after.free_pages == before.free_pages);
}

static bool touches_lent(uint64_t pfn, size_t n)
{
    return pfn < LENT_END && pfn + n > LENT;
}

static void refuse(const char *words, uint64_t first_pfn, size_t n)
{
    const size_t free_pages = mm_nr_free_pages();
    const char *const error = mm_keep_movable(first_pfn, n);
    if (error == NULL || strstr(error, words) == NULL)
        require_failed(error != NULL ? error : "it was taken", words, 0);
    REQUIRE(mm_nr_free_pages() == free_pages && mm_check());
}

static void refuse_bad_ranges(const char *options)
{
    start(options);
    refuse("empty", LENT, 0);
    refuse("aligned", LENT + 1, BLOCK);
    refuse("aligned", LENT, BLOCK + 1);
    refuse("aligned", LENT, SIZE_MAX);
    refuse("not all in", START - BLOCK, 2 * BLOCK);
    refuse("not all in", END, BLOCK);
    refuse("not all in", LENT, -BLOCK);
    refuse("not all in", -BLOCK, 2 * BLOCK);
    refuse("node", NODE_1 - BLOCK, 2 * BLOCK);
    refuse("hole", LENT, 9 * BLOCK);
    refuse("reserved", START, 2 * BLOCK); /* the descriptors */
    for (unsigned flags = 0; flags <= MM_MOVABLE; flags += MM_MOVABLE) {
        struct mm_page *const last = mm_claim_pages(LENT_END - 1, 1, flags);
        refuse("allocated", LENT, LENT_SIZE);
        mm_free_pages(last, 1);
    }
    own_use_every_page(); /* without a hint, so no block was lent */
}

static struct run {
    struct mm_page *first;
    size_t pages;
} runs[FRAMES];
static size_t run_count;

/* Takes runs until there is none. Returns how many of their pages are lent. */
static size_t exhaust(size_t n, size_t align, uint64_t end_pfn, unsigned flags)
{
    size_t lent = 0;
    for (struct mm_page *first;
         (first = end_pfn == UINT64_MAX
                      ? mm_alloc_pages_aligned(n, align, flags)
                      : mm_alloc_pages_below(n, align, end_pfn, flags)) != NULL;) {
        runs[run_count++] = (struct run){first, n};
        for (size_t i = 0; i < n; i++)
            lent += touches_lent(mm_page_to_pfn(first) + i, 1);
    }
    return lent;
}

static void free_runs(void)
{
    while (run_count != 0) {
        run_count--;
        mm_free_pages(runs[run_count].first, runs[run_count].pages);
    }
}

static void exhaust_objects(size_t size, unsigned flags)
{
    void **list = NULL;
    for (void **object; (object = mm_kmalloc(size, flags)) != NULL; list = object) {
        REQUIRE(!touches_lent(pfn_of_address(object), 1));
        *object = list;
    }
    while (list != NULL) {
        void **const next = *list;
        mm_kfree(list);
        list = next;
    }
}

/* The first takes single pages, so that it meets whatever was last freed into the bins. */
static void require_nothing_else_gets_them(void)
{
    static const size_t lengths[] = {1, 2, 7, 100, BLOCK, BLOCK + 1};
    static const unsigned others[] = {0, MM_RECLAIMABLE, MM_INSIST | MM_RESERVE, MM_TRY};
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths) * SYNC_COUNT_OF(others); i++) {
        const size_t n = lengths[i % SYNC_COUNT_OF(lengths)];
        const unsigned flags = others[i / SYNC_COUNT_OF(lengths)];
        REQUIRE(exhaust(n, 1, i % 5 == 4 ? LENT_END - 1 : UINT64_MAX, flags) == 0);
        free_runs();
    }
    REQUIRE(exhaust(1, 2 * BLOCK, UINT64_MAX, 0) == 0 && exhaust(1, 1, UINT64_MAX, 0) == 0);
    REQUIRE(mm_nr_free_pages() == LENT_SIZE);
    free_runs();
    exhaust_objects(2000, MM_RECLAIMABLE);
    exhaust_objects(5 * MM_PAGE_SIZE, 0);
}

static void only_movable_requests_get_them(const char *options)
{
    static const size_t lengths[] = {1, 4, 64, BLOCK};
    start_and_lend(options);
    require_nothing_else_gets_them();
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++) {
        REQUIRE(exhaust(lengths[i], lengths[i], UINT64_MAX, MM_MOVABLE) == LENT_SIZE);
        free_runs();
    }
    REQUIRE(exhaust(BLOCK + 1, 1, UINT64_MAX, MM_MOVABLE) == 0); /* no hook could move these */
    free_runs();
    require_nothing_else_gets_them();
    REQUIRE(mm_check());
}

/* A freed page goes to a bin, from which the very next request of its length would take it. */
static void freed_frames_stay_lent(const char *options)
{
    static const unsigned hints[] = {0, MM_RECLAIMABLE, MM_MOVABLE};
    static const size_t lengths[] = {1, 2, 64, BLOCK, 2 * BLOCK};
    start_and_lend(options);
    for (size_t i = 0; i < 3 * SYNC_COUNT_OF(hints) * SYNC_COUNT_OF(lengths); i++) {
        const size_t n = lengths[i % SYNC_COUNT_OF(lengths)];
        const size_t way = i / (SYNC_COUNT_OF(hints) * SYNC_COUNT_OF(lengths));
        for (size_t hint = 0; hint < SYNC_COUNT_OF(hints); hint++)
            mm_free_pages(mm_alloc_pages(n, hints[hint]), n);
        struct mm_page *const claimed =
            mm_claim_pages(BORDER_PFN, n, hints[i % SYNC_COUNT_OF(hints)]);
        REQUIRE(claimed != NULL);
        if (way == 0)
            mm_free_pages(claimed, n);
        for (size_t page = 0; way != 0 && page < n; page++) {
            struct mm_page *const single = mm_pfn_to_page(BORDER_PFN + page);
            if (way == 1)
                mm_free_page_batch(&single, 1);
            else
                REQUIRE(mm_page_put(single));
        }
        for (size_t hint = 0; hint < 2; hint++) {
            const size_t asked = way == 0 ? n : 1;
            struct mm_page *const first = mm_alloc_pages(asked, hints[hint]);
            REQUIRE(first != NULL && !touches_lent(mm_page_to_pfn(first), asked));
            mm_free_pages(first, asked);
        }
    }
    require_nothing_else_gets_them();
}

static void objects_do_not_grow_into_them(const char *options)
{
    start_and_lend(options);
    const size_t pages = 8;
    struct mm_page *const gap = mm_claim_pages(LENT - pages, pages, 0);
    REQUIRE(gap != NULL && exhaust(1, 1, UINT64_MAX, 0) == 0);
    mm_free_pages(gap, pages);
    void *const object = mm_kmalloc((pages - 1) * MM_PAGE_SIZE + 1, 0);
    REQUIRE(object == mm_page_address(gap));
    REQUIRE(mm_krealloc(object, (pages + 1) * MM_PAGE_SIZE, 0) == NULL);
    mm_kfree(object);
    free_runs();
}

static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    struct run *const run = &runs[mm_page_owner(to)];
    REQUIRE(run->first == from && run->pages == n);
    run->first = to;
    return true;
}

static void lender_claims_them_back(const char *options)
{
    start_and_lend(options);
    mm_set_hooks(&(struct mm_hooks){.move = move});
    exhaust(16, 1, LENT_END, MM_MOVABLE);
    REQUIRE(exhaust(1, 1, LENT_END, MM_MOVABLE) < LENT_SIZE);
    for (size_t i = 0; i < run_count; i++) {
        mm_page_set_owner(runs[i].first, i);
        if (!touches_lent(mm_page_to_pfn(runs[i].first), runs[i].pages)) {
            mm_free_pages(runs[i].first, runs[i].pages);
            runs[i].pages = 0;
        }
    }
    REQUIRE(mm_claim_pages(LENT, LENT_SIZE, 0) == NULL);
    struct mm_page *const buffer = mm_claim_pages(LENT, LENT_SIZE, MM_INSIST);
    REQUIRE(buffer == mm_pfn_to_page(LENT) && mm_check());
    mm_free_pages(buffer, LENT_SIZE);
    free_runs();
    require_nothing_else_gets_them();
}

/* Whole blocks share one bin whatever their hints, and on a large machine it fetches several. */
static void batches_of_blocks_leave_them(void)
{
    const size_t n = 16 * BLOCK;
    REQUIRE(sim_start(&(struct sim_config){.mem_bytes = (size_t)1 << 30, .cpus = 1}) == 0);
    struct mm_page *first = mm_alloc_pages_aligned(n, BLOCK, 0);
    const uint64_t lent = mm_page_to_pfn(first);
    mm_free_pages(first, n);
    REQUIRE(mm_keep_movable(lent, n) == NULL);
    size_t found = 0;
    while ((first = mm_alloc_pages(BLOCK, MM_MOVABLE)) != NULL) {
        if (mm_page_to_pfn(first) - lent < n) {
            found += BLOCK;
            first = mm_alloc_pages(BLOCK, 0);
            REQUIRE(first == NULL || mm_page_to_pfn(first) - lent >= n);
        }
    }
    REQUIRE(found == n);
}

int main(void)
{
    static const char *const machines[] = {"", "pcp=off", "zones=buddy", "zones=best-fit",
                                           "zones=first-fit pcp=off"};
    const char *const too_early = mm_keep_movable(LENT, BLOCK);
    REQUIRE(too_early != NULL && strstr(too_early, "mm_init") != NULL);
    for (size_t i = 0; i < SYNC_COUNT_OF(machines); i++) {
        refuse_bad_ranges(machines[i]);
        only_movable_requests_get_them(machines[i]);
        freed_frames_stay_lent(machines[i]);
        objects_do_not_grow_into_them(machines[i]);
        lender_claims_them_back(machines[i]);
    }
    sim_stop();
    batches_of_blocks_leave_them();
    sim_stop();
    return 0;
}
