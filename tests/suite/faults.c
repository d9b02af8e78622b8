/*
 * Running out of memory at every step of a task. An injected failure hits each public call in turn;
 * a real shortage also hits the pages that the allocator takes for itself, for slabs and stacks.
 */
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

#include <hartwood/mm.h>

#define SPARE_PAGES 128 /* enough for any task */
#define FILLING     0x5a

/* A task gives back all that it took, and returns whether it got all that it asked for. */
struct task {
    bool (*run)(void);
    size_t allocations;
};

static void construct(void *object)
{
    *(uint8_t *)object = FILLING;
}

static bool use_named_cache(void)
{
    struct mm_cache *const cache = mm_cache_create("faults", 3000, 64, construct);
    uint8_t *objects[20];
    size_t count = 0;
    while (cache != NULL && count < SYNC_COUNT_OF(objects) &&
           (objects[count] = mm_cache_alloc(cache, 0)) != NULL)
        count++;
    for (size_t i = 0; i < count; i++) {
        CHECK(*objects[i] == FILLING);
        mm_cache_free(cache, objects[i]);
    }
    CHECK(mm_cache_destroy(cache));
    return count == SYNC_COUNT_OF(objects);
}

/* From nothing, between classes, and to a large object. Only growing can fail. */
static bool resize(void)
{
    static const size_t sizes[] = {24, 700, 4096, 9000, 30000};
    uint8_t *object = NULL;
    size_t size = 0;
    size_t step = 0;
    for (; step < SYNC_COUNT_OF(sizes); step++) {
        uint8_t *const resized = mm_krealloc(object, sizes[step], 0);
        if (resized == NULL)
            break;
        CHECK(bytes_are(resized, min_size(size, sizes[step]), FILLING));
        object = resized;
        size = sizes[step];
        __builtin_memset(object, FILLING, size);
    }
    CHECK(mm_ksize(object) >= size && bytes_are(object, size, FILLING));
    mm_kfree(object);
    return step == SYNC_COUNT_OF(sizes);
}

static bool take_objects(void)
{
    void *const objects[] = {
        mm_kmalloc(8, 0),
        mm_kmalloc(4096, MM_ZERO),
        mm_kmalloc(10000, 0),
        mm_kcalloc(10, 30, 0),
        mm_kmalloc_aligned(40, 256, 0),
        mm_kmalloc_aligned(40, 2 * MM_PAGE_SIZE, 0),
    };
    bool got_all = true;
    for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++) {
        got_all &= objects[i] != NULL;
        mm_kfree(objects[i]);
    }
    return got_all;
}

static bool take_pages(void)
{
    struct mm_page *const single = mm_alloc_pages(1, 0);
    struct mm_page *const run = mm_alloc_pages(4, MM_ZERO);
    struct mm_page *const aligned = mm_alloc_pages_aligned(3, 8, 0);
    mm_free_pages(single, single != NULL ? 1 : 0);
    mm_free_pages(run, run != NULL ? 4 : 0);
    mm_free_pages(aligned, aligned != NULL ? 3 : 0);
    return single != NULL && run != NULL && aligned != NULL;
}

static const struct task tasks[] = {
    {use_named_cache, 21},
    {resize, 5},
    {take_objects, 6},
    {take_pages, 3},
};

static size_t free_pages_at_rest(void)
{
    mm_drain();
    return mm_nr_free_pages();
}

static void fail_each_allocation(void)
{
    if (!HARTWOOD_DEBUG) {
        CHECK(mm_fail_nth(1) == 0 && take_pages());
        suite_skip("failures are injected with DEBUG=1 only");
        return;
    }
    const size_t before = free_pages_at_rest();
    for (const struct task *task = tasks; task != tasks + SYNC_COUNT_OF(tasks); task++) {
        for (size_t n = 1; n <= task->allocations + 1; n++) {
            const bool spared = n > task->allocations;
            mm_fail_nth(n);
            CHECK(task->run() == spared);
            CHECK(mm_fail_nth(0) == (spared ? 1 : 0));
            CHECK(free_pages_at_rest() == before);
        }
    }
}

static void run_short_at_each_page(void)
{
    struct mm_page *const spare = mm_alloc_pages_aligned(SPARE_PAGES, 8, 0);
    if (spare == NULL) {
        suite_skip("too little memory");
        return;
    }
    const uint64_t spare_pfn = mm_page_to_pfn(spare);
    struct hoard *const hoard = hoard_all_but(0);

    bool finished[SYNC_COUNT_OF(tasks)] = {false};
    for (size_t free = 0; free < SPARE_PAGES; free++) {
        for (size_t i = 0; i < SYNC_COUNT_OF(tasks); i++) {
            if (finished[i])
                continue;
            finished[i] = tasks[i].run();
            CHECK(!finished[i] || free != 0);
            CHECK(free_pages_at_rest() == free);
        }
        mm_free_pages(mm_pfn_to_page(spare_pfn + free), 1);
    }
    for (size_t i = 0; i < SYNC_COUNT_OF(tasks); i++)
        CHECK(finished[i]);

    hoard_free(hoard);
}

const struct test fault_tests[] = {
    {"faults.injected", fail_each_allocation},
    {"faults.shortage", run_short_at_each_page},
    {NULL, NULL},
};
