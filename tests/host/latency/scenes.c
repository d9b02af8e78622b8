#include "tests/host/latency/scenes.h"

#include <string.h>

#define NAMED_CACHES 500
#define TURN         3000 /* calls that a CPU makes before the next one's turn */

static size_t frame_count, calls;
static uint64_t random_state;

static bool is_held[2 * MOST_FRAMES]; /* by frame, from FIRST_PFN */
static size_t hand;                   /* the frame that is dropped next */

static struct object {
    void *start;
    struct mm_cache *cache; /* or NULL */
} objects[MOST_FRAMES / 2];
static size_t object_count;

static struct mm_cache *caches[NAMED_CACHES];
static size_t cache_count;

size_t random_below(size_t limit)
{
    return hartwood_random(&random_state) % limit;
}

static void take_turns(void)
{
    meter_cpu = ++calls / TURN % METER_CPUS;
}

static bool *held(const struct mm_page *page)
{
    return &is_held[mm_page_to_pfn(page) - FIRST_PFN];
}

static void fill(size_t n, unsigned flags)
{
    for (struct mm_page *first; (first = METERED(mm_alloc_pages, n, flags)) != NULL; take_turns())
        memset(held(first), true, n);
}

/* Frees the frames in [first, first + n) that the scene holds, each stretch in one call. */
static void release(size_t first, size_t n)
{
    for (size_t frame = first, end = first; frame < first + n; frame = ++end) {
        for (; end < first + n && is_held[end]; end++)
            is_held[end] = false;
        if (end != frame) {
            take_turns();
            METERED(mm_free_pages, mm_pfn_to_page(FIRST_PFN + frame), end - frame);
        }
    }
}

/* In every `period` frames, the `n` from `offset` on. */
static void cut_gaps(size_t period, size_t offset, size_t n)
{
    for (size_t frame = 0; frame < frame_count; frame += period)
        release(frame + offset, n);
}

static void empty(void)
{
}

static void checkerboard(void)
{
    fill(1, 0);
    cut_gaps(2, 0, 1);
}

static void movable_checkerboard(void)
{
    fill(1, MM_MOVABLE);
    cut_gaps(2, 0, 1);
}

/* Each gap is long enough for 4 pages, and has no room for 4 that are aligned. */
static void misaligned_gaps(void)
{
    fill(1, 0);
    cut_gaps(8, 1, 6);
}

static void hinted_misaligned_gaps(void)
{
    fill(1, MM_RECLAIMABLE);
    cut_gaps(8, 1, 6);
}

static void misaligned_huge_gaps(void)
{
    fill(HUGE_PAGES, 0);
    fill(1, 0);
    cut_gaps(2 * HUGE_PAGES, 1, 2 * HUGE_PAGES - 2);
}

static void runs_freed_in_part(void)
{
    fill(HUGE_PAGES, MM_MOVABLE);
    fill(1, MM_MOVABLE);
    for (size_t frame = 0; frame < frame_count; frame += HUGE_PAGES) {
        for (size_t cuts = (size_t)1 << random_below(9); cuts != 0; cuts--)
            release(frame + random_below(HUGE_PAGES), 1 + random_below(3));
    }
}

/* What the hooks do counts for the call that runs them. */
static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    if (!*held(from))
        return false;
    memset(held(from), false, n);
    memset(held(to), true, n);
    return true;
}

/* Each claim wins so many free frames, and then meets the longest run that can move. */
static void runs_behind_gaps(void)
{
    METERED(mm_set_hooks, &(struct mm_hooks){.move = move});
    for (size_t gap = 0; gap < HUGE_PAGES; gap += 8) {
        const uint64_t pfn = FIRST_PFN + frame_count / 2;
        const struct mm_page *const run = METERED(mm_claim_pages, pfn, HUGE_PAGES, MM_MOVABLE);
        REQUIRE(run != NULL);
        memset(held(run), true, HUGE_PAGES);
        struct mm_page *const first =
            METERED(mm_claim_pages, pfn - gap, gap + HUGE_PAGES, MM_INSIST);
        REQUIRE(first != NULL);
        METERED(mm_free_pages, first, gap + HUGE_PAGES);
        release(0, frame_count);
    }
}

static void mixed_runs(void)
{
    static const unsigned hints[] = {0, MM_MOVABLE, MM_MOVABLE, MM_RECLAIMABLE};
    for (size_t taken = 0; taken < frame_count * 3 / 4; take_turns()) {
        const size_t n = 1 + random_below((size_t)1 << random_below(6));
        const struct mm_page *const first = METERED(mm_alloc_pages, n, hints[random_below(4)]);
        if (first == NULL)
            break;
        memset(held(first), true, n);
        taken += n;
    }
    fill(1, MM_MOVABLE);
    for (size_t i = 0; i < frame_count / 16; i++)
        release(random_below(frame_count), 1 + random_below(16));
}

static void full_cache(void)
{
    fill(1, MM_MOVABLE);
}

static void keep(struct object object)
{
    REQUIRE(object.start != NULL && object_count < SYNC_COUNT_OF(objects));
    objects[object_count++] = object;
    take_turns();
}

static void free_objects(size_t count)
{
    for (; count != 0; count--, take_turns()) {
        struct object *const object = &objects[random_below(object_count)];
        if (object->cache != NULL)
            METERED(mm_cache_free, object->cache, object->start);
        else
            METERED(mm_kfree, object->start);
        *object = objects[--object_count];
    }
}

/* Twice, since magazines and depots grow with use. */
static void strew_objects(size_t count, size_t least, size_t most)
{
    for (unsigned round = 0; round < 2; round++) {
        while (object_count < count) {
            const size_t size = least + random_below(most - least + 1);
            keep((struct object){METERED(mm_kmalloc, size, size % 2 * MM_RECLAIMABLE), NULL});
        }
        free_objects(count * 7 / 8);
    }
}

static void small_objects(void)
{
    strew_objects(frame_count / 2, 8, 8);
}

/* Trims find magazines that are full of the objects of one slab, which then ends. */
static void small_objects_in_order(void)
{
    meter_cpu = 0;
    for (size_t count = 2048; count < 2560; count += 8) {
        for (size_t i = 0; i < count; i++)
            objects[i].start = METERED(mm_kmalloc, 8, 0);
        for (size_t i = 0; i < count; i++)
            METERED(mm_kfree, objects[i].start);
        METERED(mm_trim, );
        METERED(mm_trim, );
    }
}

static void large_objects(void)
{
    strew_objects(frame_count / 8, 1000, 1000);
}

static void all_sizes(void)
{
    strew_objects(frame_count / 32, 1, 5 * MM_PAGE_SIZE);
}

static void construct(void *object)
{
    *(char *)object = 0;
}

static void named_caches(void)
{
    for (; cache_count < NAMED_CACHES; cache_count++) {
        caches[cache_count] = METERED(mm_cache_create, "scene", 1 + random_below(300), 0,
                                      cache_count % 2 != 0 ? construct : NULL);
        REQUIRE(caches[cache_count] != NULL);
    }
    while (object_count < frame_count / 4) {
        struct mm_cache *const cache = caches[random_below(NAMED_CACHES)];
        keep((struct object){METERED(mm_cache_alloc, cache, 0), cache});
    }
    free_objects(object_count * 7 / 8);
}

const struct scene scenes[] = {
    {"empty", empty},
    {"checkerboard", checkerboard},
    {"movable-checkerboard", movable_checkerboard},
    {"misaligned-gaps", misaligned_gaps},
    {"hinted-misaligned-gaps", hinted_misaligned_gaps},
    {"misaligned-huge-gaps", misaligned_huge_gaps},
    {"runs-freed-in-part", runs_freed_in_part},
    {"runs-behind-gaps", runs_behind_gaps},
    {"mixed-runs", mixed_runs},
    {"full-cache", full_cache},
    {"small-objects", small_objects},
    {"small-objects-in-order", small_objects_in_order},
    {"large-objects", large_objects},
    {"all-sizes", all_sizes},
    {"named-caches", named_caches},
    {NULL, NULL},
};

/* A few pages at a time, so that the scene stays much as it was. */
static size_t shrink(const struct mm_shortage *shortage, void *unused)
{
    (void)unused;
    size_t freed = 0;
    for (size_t i = 0; i < shortage->pages; i++, hand = (hand + 1) % frame_count) {
        if (is_held[hand]) {
            is_held[hand] = false;
            mm_free_pages(mm_pfn_to_page(FIRST_PFN + hand), 1);
            freed++;
        }
    }
    return freed;
}

static void low(unsigned node, void *unused)
{
    (void)unused;
    REQUIRE(node == 0);
}

void scene_begin(const struct scene *scene, size_t frames)
{
    frame_count = frames;
    random_state = 1;
    hand = frames / 8;
    calls = 0;
    scene->build();
    METERED(mm_set_hooks, &(struct mm_hooks){move, shrink, low, NULL, 1024, 64});
}

void scene_end(void)
{
    free_objects(object_count);
    while (cache_count != 0)
        REQUIRE(METERED(mm_cache_destroy, caches[--cache_count]));
    /* Half of the pages go one by one, and the rest in stretches of many allocations. */
    for (size_t i = 0; i < frame_count / 2; i++)
        release(random_below(frame_count), 1);
    for (size_t frame = 0; frame < 2 * frame_count; frame += HUGE_PAGES)
        release(frame, HUGE_PAGES);
}
