/* The `shrink` hook, on a machine whose only spare memory is a full cache. */
#include "tests/suite/file_cache.h"
#include "tests/suite/lists.h"

#define REPLACED    1000 /* pages */
#define LEAST_BATCH 16
#define LONG_LIMIT  512 /* pages that any long request may ask for */
#define OBJECT      200 /* bytes */

static const struct mm_hooks shrinking = {.shrink = file_cache_shrink};

static void begin_full(const struct plot *plot, struct mm_hooks hooks)
{
    file_cache_begin(plot, hooks, NULL);
    file_cache_fill();
}

static void replace_pages(const struct plot *plot)
{
    begin_full(plot, shrinking);
    CHECK(mm_alloc_pages(1, MM_MOVABLE) == NULL && hook_log.shrinks == 0);
    CHECK(mm_alloc_pages((size_t)1 << 31, MM_INSIST) == NULL && hook_log.shrinks == 0);
    const struct mm_stats before = machine_stats();
    const uint64_t paused = count_pauses();
    for (size_t i = 0; i < REPLACED; i++)
        CHECK(file_cache_admit(mm_alloc_pages(1, MM_MOVABLE | MM_INSIST), 1));
    CHECK(count_pauses() == paused);
    CHECK(hook_log.shrinks <= REPLACED / LEAST_BATCH);
    CHECK(hook_log.dropped_pages <= REPLACED + LONG_LIMIT);
    CHECK(hook_log.shortage.node == MM_ANY_NODE && hook_log.shortage.end_pfn == UINT64_MAX);
    const struct mm_stats after = machine_stats();
    CHECK(after.shrinks - before.shrinks == hook_log.shrinks && after.failures == before.failures);
    file_cache_end();
}

static void batches(void)
{
    in_each_policy(2, replace_pages);
}

/* Objects, oldest first, linked through their first words. */
static struct queue {
    void *oldest, **end;
    size_t shrinks;
} queue;

static bool enqueue(void *object)
{
    if (object != NULL) {
        *queue.end = object;
        queue.end = object;
        *queue.end = NULL;
    }
    return object != NULL;
}

static void drop_objects(size_t count)
{
    for (void *object; count-- != 0 && (object = queue.oldest) != NULL;) {
        queue.oldest = *(void **)object;
        mm_kfree(object);
    }
    if (queue.oldest == NULL)
        queue.end = &queue.oldest;
}

/* It cannot know how many pages that frees, and does not guess. */
static size_t shrink_objects(const struct mm_shortage *shortage, void *unused)
{
    (void)unused;
    queue.shrinks++;
    drop_objects(shortage->pages * 4);
    return 0;
}

static void trade_objects(const struct plot *plot)
{
    queue = (struct queue){.end = &queue.oldest};
    mm_set_hooks(&(struct mm_hooks){.shrink = shrink_objects});
    while (enqueue(mm_kmalloc(OBJECT, MM_RECLAIMABLE))) {
    }
    const uint64_t paused = count_pauses();
    for (size_t i = 0; i < (size_t)2 * REPLACED; i++)
        CHECK(enqueue(mm_kmalloc(OBJECT, MM_RECLAIMABLE | MM_INSIST)));
    CHECK(queue.shrinks != 0 && queue.shrinks <= 2 * REPLACED / LEAST_BATCH);

    /* Their slabs become other sizes, large objects and pages. */
    for (size_t size = 1000; size < 30000; size *= 2)
        CHECK(enqueue(mm_kmalloc(size, MM_INSIST)));
    struct hoard *pages = NULL;
    for (size_t i = 0; i < plot->pages / 4; i++)
        CHECK(hoard_take(&pages, 1, MM_INSIST) == 1);
    CHECK(count_pauses() == paused);
    mm_set_hooks(NULL);
    hoard_free(pages);
    drop_objects(SIZE_MAX);
}

static void objects(void)
{
    in_one_plot(1, trade_objects);
}

static void name_the_place(const struct plot *plot)
{
    const unsigned node = zone_stats(plot->zone).node;
    const uint64_t limit = plot->first_pfn + 100;
    begin_full(plot, shrinking);
    CHECK(file_cache_admit(mm_alloc_pages_below(1, 1, limit, MM_MOVABLE | MM_INSIST), 1));
    CHECK(hook_log.shrinks == 1 && hook_log.shortage.end_pfn == limit);

    const unsigned places[] = {MM_NODE(node), MM_ZONE(plot->zone)};
    for (size_t i = 0; i < SYNC_COUNT_OF(places); i++) {
        file_cache_fill();
        CHECK(file_cache_admit(mm_alloc_pages(1, MM_MOVABLE | MM_INSIST | places[i]), 1));
        CHECK(hook_log.shrinks == 2 + i && hook_log.shortage.node == node);
    }

    file_cache_fill();
    CHECK(file_cache_admit(mm_claim_pages(limit - 4, 4, MM_MOVABLE | MM_INSIST), 4));
    CHECK(hook_log.shortage.node == node && hook_log.shortage.end_pfn == limit);
    file_cache_end();
}

static void place(void)
{
    in_one_plot(2, name_the_place);
}

static size_t lie(const struct mm_shortage *shortage, void *unused)
{
    (void)unused;
    hook_log.shrinks++;
    return shortage->pages;
}

/* It needs a buffer for its work, so pages come free although it frees none of its own. */
static size_t churn(const struct mm_shortage *shortage, void *arg)
{
    struct mm_page *const first = mm_alloc_pages(2, MM_RESERVE);
    if (CHECK(first != NULL))
        mm_free_pages(first, 2);
    lie(shortage, arg);
    return 0;
}

static void see_through_liars(const struct plot *plot)
{
    static const size_t lengths[] = {1, 8, 9, BLOCK_FRAMES};
    for (size_t i = 0; i < 2 * SYNC_COUNT_OF(lengths); i++) {
        begin_full(plot, (struct mm_hooks){.shrink = i % 2 == 0 ? lie : churn, .reserve_pages = 8});
        const uint64_t failures = machine_stats().failures;
        CHECK(mm_alloc_pages(lengths[i / 2], MM_INSIST) == NULL);
        CHECK(hook_log.shrinks != 0 && hook_log.shrinks <= (i % 2 == 0 ? 2 : 32));
        CHECK(machine_stats().failures == failures + 1);
        file_cache_end();
    }
}

static void liar(void)
{
    in_one_plot(1, see_through_liars);
}

/* Every eighth frame is pinned, so no shrinking frees more than 7 in a row. */
static void limit_long_requests(const struct plot *plot)
{
    static const size_t lengths[] = {9, 64, 100};
    for (size_t frame = 0; frame < plot->pages; frame += 8)
        plot_claim(plot, frame, 1);
    begin_full(plot, shrinking);
    for (size_t i = 0; i < 2 * SYNC_COUNT_OF(lengths); i++) {
        const size_t n = lengths[i / 2];
        hook_log = (struct hook_log){0};
        CHECK((i % 2 == 0
                   ? mm_alloc_pages(n, MM_INSIST)
                   : mm_claim_pages(plot->first_pfn + plot->pages - n, n, MM_INSIST)) == NULL);
        CHECK(hook_log.asked_pages <= max_size(8 * n, LONG_LIMIT));
        file_cache_fill();
    }

    /* A short request has no such limit. */
    hook_log = (struct hook_log){0};
    CHECK(mm_alloc_pages(8, MM_INSIST) == NULL && hook_log.dropped_pages == plot->pages / 8 * 7);
    file_cache_end();
    for (size_t frame = 0; frame < plot->pages; frame += 8)
        plot_free(plot, frame, 1);
}

static void limits(void)
{
    in_one_plot(FILE_CACHE_BLOCKS, limit_long_requests);
}

static void shrink_and_move(const struct plot *plot)
{
    begin_full(plot, (struct mm_hooks){.move = file_cache_move, .shrink = file_cache_shrink});
    struct mm_page *const huge = mm_alloc_pages_aligned(BLOCK_FRAMES, BLOCK_FRAMES, MM_INSIST);
    if (CHECK(huge != NULL))
        mm_free_pages(huge, BLOCK_FRAMES);
    CHECK(hook_log.dropped_pages <= 2 * BLOCK_FRAMES && hook_log.moved_pages != 0);
    file_cache_end();
}

static void huge_page(void)
{
    in_each_policy(FILE_CACHE_BLOCKS, shrink_and_move);
}

const struct test shrinking_tests[] = {
    {"shrink.batches", batches},
    {"shrink.objects", objects},
    {"shrink.place", place},
    {"shrink.liar", liar},
    {"shrink.limits", limits},
    {"shrink.huge-page", huge_page},
    {NULL, NULL},
};
