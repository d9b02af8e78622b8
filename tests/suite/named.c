/* Named caches. */
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/atomic.h"
#include "sync/print.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

#define THING_BYTES 52
#define THINGS      200

static void refuse_bad_requests(void)
{
    CHECK(mm_cache_create(NULL, 8, 0, NULL) == NULL && mm_cache_create("", 8, 0, NULL) == NULL);
    const size_t sizes[] = {0, MM_CACHE_OBJECT_MAX + 1, ((size_t)1 << 32) + 8, SIZE_MAX};
    const size_t alignments[] = {3, 24, 2 * MM_PAGE_SIZE, SIZE_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        CHECK(mm_cache_create("bad", sizes[i], 0, NULL) == NULL);
        CHECK(mm_cache_create("bad", 8, alignments[i], NULL) == NULL);
    }
    CHECK(mm_cache_destroy(NULL));
}

static void copy_and_cut_name(void)
{
    char name[] = "a name that is longer than the thirty-one bytes that fit";
    struct mm_cache *const cache = mm_cache_create(name, 24, 0, NULL);
    name[0] = 'A';
    CHECK(cache_stats("a name that is longer than the ").object_size == 24);
    CHECK(cache != NULL && mm_cache_destroy(cache));
}

static void use_shape(size_t size, size_t align)
{
    struct mm_cache *const cache = mm_cache_create("shape", size, align, NULL);
    if (!CHECK(cache != NULL))
        return;
    void *objects[5] = {NULL};
    for (unsigned flags = 0; flags <= MM_ZERO; flags += MM_ZERO) {
        for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++) {
            objects[i] = mm_cache_alloc(cache, flags);
            if (!CHECK(objects[i] != NULL))
                return;
            CHECK((uintptr_t)objects[i] % (align != 0 ? align : size <= 8 ? 8U : 16U) == 0);
            CHECK(flags == 0 || bytes_are(objects[i], size, 0));
            __builtin_memset(objects[i], (int)i + 1, size);
        }
        for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++) {
            CHECK(bytes_are(objects[i], size, (uint8_t)(i + 1)));
            mm_cache_free(cache, objects[i]);
        }
    }
    mm_cache_free(cache, NULL);
    CHECK(mm_cache_destroy(cache));
}

static void use_every_shape(void)
{
    const size_t sizes[] = {1, 8, 12, 100, 2049, 4096, 5000, MM_CACHE_OBJECT_MAX};
    const size_t alignments[] = {0, 1, 64, MM_PAGE_SIZE};
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        for (size_t j = 0; j < SYNC_COUNT_OF(alignments); j++)
            use_shape(sizes[i], alignments[j]);
    }
}

static struct sync_u32 constructions;

static void construct(void *object)
{
    const unsigned long interrupts_were_on = hartwood_port_irq_save();
    hartwood_port_irq_restore(interrupts_were_on);
    CHECK(!interrupts_were_on);
    pattern_write(object, THING_BYTES, (uintptr_t)object);
    sync_fetch_add(&constructions, 1);
}

struct things {
    struct mm_cache *cache;
    void *objects[THINGS];
};

static bool take_things(struct things *things, size_t first, size_t step)
{
    for (size_t i = first; i < THINGS; i += step) {
        void *const object = things->objects[i] = mm_cache_alloc(things->cache, 0);
        if (!CHECK(object != NULL && pattern_holds(object, THING_BYTES, (uintptr_t)object)))
            return false;
    }
    return true;
}

static void free_things(unsigned cpu, void *arg)
{
    (void)cpu;
    const struct things *const things = arg;
    for (size_t i = 0; i < THINGS; i++)
        mm_cache_free(things->cache, things->objects[i]);
}

/* Half of the objects keep the slabs alive while the others go all the way back to them. */
static void stay_constructed(void)
{
    sync_store(&constructions, 0);
    struct things things = {.cache = mm_cache_create("thing", THING_BYTES, 0, construct)};
    if (!CHECK(things.cache != NULL) || !take_things(&things, 0, 1))
        return;
    CHECK(sync_load(&constructions) == cache_stats("thing").total_objects);
    for (size_t i = 0; i < THINGS; i += 2)
        mm_cache_free(things.cache, things.objects[i]);
    mm_drain();

    const size_t spare = sync_load(&constructions) - cache_stats("thing").total_objects;
    if (!take_things(&things, 0, 2))
        return;
    CHECK(sync_load(&constructions) == spare + cache_stats("thing").total_objects);
    free_things(0, &things);
    CHECK(mm_cache_destroy(things.cache));
}

static void destroy_only_when_empty(void)
{
    const size_t before = mm_nr_free_pages();
    struct things things = {.cache = mm_cache_create("in-use", THING_BYTES, 0, construct)};
    if (!CHECK(things.cache != NULL))
        return;
    void *const last = mm_cache_alloc(things.cache, 0);
    sync_printf("# on purpose: "); /* the refusal completes the line */
    if (!CHECK(last != NULL && !mm_cache_destroy(things.cache)) || !take_things(&things, 0, 1))
        return;
    mm_cache_free(things.cache, last);
    hartwood_run_on(last_online_cpu(), free_things, &things);
    CHECK(mm_cache_destroy(things.cache));
    CHECK(mm_nr_free_pages() == before);

    struct mm_cache_stats stats;
    for (unsigned i = 0; mm_get_cache_stats(i, &stats); i++)
        CHECK(!text_equal(stats.name, "in-use"));
}

/* Caches come and go in any order, and each object finds its way back to its own. */
static void keep_many_apart(void)
{
    struct random random = random_stream(0);
    struct mm_cache *caches[12] = {NULL};
    void *objects[SYNC_COUNT_OF(caches)] = {NULL};
    for (size_t step = 0; step < 60 + SYNC_COUNT_OF(caches); step++) {
        const size_t i = step < 60 ? random_below(&random, SYNC_COUNT_OF(caches)) : step - 60;
        if (objects[i] != NULL) {
            CHECK(pattern_holds(objects[i], 32, i << 32));
            mm_cache_free(caches[i], objects[i]);
        }
        CHECK(mm_cache_destroy(caches[i]));
        caches[i] = step < 60 ? mm_cache_create("twin", 32, 0, NULL) : NULL;
        objects[i] = caches[i] != NULL ? mm_cache_alloc(caches[i], 0) : NULL;
        if (step < 60 && CHECK(objects[i] != NULL))
            pattern_write(objects[i], 32, i << 32);
    }
}

const struct test named_tests[] = {
    {"named.bad-requests", refuse_bad_requests},
    {"named.name", copy_and_cut_name},
    {"named.sizes-and-alignments", use_every_shape},
    {"named.constructor", stay_constructed},
    {"named.destroy", destroy_only_when_empty},
    {"named.many", keep_many_apart},
    {NULL, NULL},
};
