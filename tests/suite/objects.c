/* kmalloc and its relatives. */
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

static const size_t sample_sizes[] = {1, 8, 9, 24, 64, 65, 200, 1000, 4095, 4096, 4097, 20000};

static void cover_sizes_with_classes(void)
{
    size_t previous = 0, next_power = 8;
    struct mm_cache_stats class;
    for (unsigned i = 0; previous < MM_PAGE_SIZE && CHECK(mm_get_cache_stats(i, &class)); i++) {
        const size_t size = class.object_size, least = previous + 1;
        CHECK(size > previous && size <= next_power);
        CHECK(least <= 64 || 4 * (size - least) < least);
        next_power *= size == next_power ? 2 : 1;
        previous = size;
    }
    CHECK(previous == MM_PAGE_SIZE);
}

/* Two at a time, because the first object of a slab is aligned to anything. */
static void serve_every_size(void)
{
    for (size_t size = 1; size <= MM_PAGE_SIZE + 16 && !suite_has_failed(); size++) {
        void *const pair[] = {mm_kmalloc(size, 0), mm_kmalloc(size, 0)};
        const size_t align = size <= 8 ? 8 : is_power_of_two(size) ? size : 16;
        for (size_t i = 0; i < SYNC_COUNT_OF(pair) && CHECK(pair[i] != NULL); i++) {
            const size_t usable = mm_ksize(pair[i]);
            CHECK((uintptr_t)pair[i] % align == 0 && usable >= size);
            CHECK(size <= 64 || size > MM_PAGE_SIZE || 4 * (usable - size) < size);
            pattern_write(pair[i], usable, i << 32);
        }
        for (size_t i = 0; i < SYNC_COUNT_OF(pair); i++) {
            CHECK(pattern_holds(pair[i], mm_ksize(pair[i]), i << 32));
            mm_kfree(pair[i]);
        }
    }
}

static void serve_large_sizes(void)
{
    const size_t before = mm_nr_free_pages();
    for (size_t pages = 2; pages <= 40; pages += 1 + pages / 4) {
        const size_t size = pages * MM_PAGE_SIZE - 100;
        void *const object = mm_kmalloc(size, 0);
        if (!CHECK(object != NULL))
            return;
        CHECK(mm_ksize(object) >= size && mm_nr_free_pages() == before - pages);
        pattern_write(object, mm_ksize(object), pages);
        mm_kfree(object);
        CHECK(mm_nr_free_pages() == before);
    }
}

static void refuse_bad_requests(void)
{
    const size_t sizes[] = {0,
                            (machine_stats().total_pages + 1) * MM_PAGE_SIZE,
                            ((size_t)1 << 44) + 8,
                            SIZE_MAX / 2 + 1,
                            SIZE_MAX - MM_PAGE_SIZE,
                            SIZE_MAX - 7,
                            SIZE_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        CHECK(mm_kmalloc(sizes[i], 0) == NULL && mm_kmalloc_aligned(sizes[i], 64, 0) == NULL);
        CHECK(mm_kcalloc(1, sizes[i], 0) == NULL && mm_krealloc(NULL, sizes[i], 0) == NULL);
    }
    /* These products wrap around to small numbers. */
    CHECK(mm_kcalloc(SIZE_MAX / 2 + 2, 2, 0) == NULL &&
          mm_kcalloc(16, SIZE_MAX / 16 + 2, 0) == NULL);
    CHECK(mm_kcalloc(0, 8, 0) == NULL);
    CHECK(mm_kmalloc_aligned(8, 0, 0) == NULL && mm_kmalloc_aligned(8, 48, 0) == NULL);
    CHECK(mm_kmalloc_aligned(8, (size_t)1 << 63, 0) == NULL);
    CHECK(mm_kmalloc(8, MM_ZONE(machine_stats().zones)) == NULL);
    CHECK(mm_kmalloc(8, MM_NODE(MM_MAX_NODES)) == NULL);
    CHECK(mm_ksize(NULL) == 0);
    mm_kfree(NULL);
}

static void align(void)
{
    for (size_t alignment = 1; alignment <= 8 * MM_PAGE_SIZE; alignment *= 2) {
        for (size_t i = 0; i < SYNC_COUNT_OF(sample_sizes); i++) {
            void *objects[3];
            for (size_t j = 0; j < SYNC_COUNT_OF(objects); j++) {
                objects[j] = mm_kmalloc_aligned(sample_sizes[i], alignment, 0);
                CHECK((uintptr_t)objects[j] % alignment == 0);
                CHECK(mm_ksize(objects[j]) >= sample_sizes[i]);
            }
            for (size_t j = 0; j < SYNC_COUNT_OF(objects); j++)
                mm_kfree(objects[j]);
        }
    }
}

/* Each allocation gets the memory that the one before it dirtied. */
static void zero(void)
{
    for (size_t i = 0; i < SYNC_COUNT_OF(sample_sizes); i++) {
        const size_t size = sample_sizes[i];
        for (unsigned way = 0; way < 4; way++) {
            void *const object = way == 1   ? mm_kcalloc(size, 1, 0)
                                 : way == 2 ? mm_kmalloc_aligned(size, 8, MM_ZERO)
                                            : mm_kmalloc(size, MM_ZERO);
            if (!CHECK(object != NULL))
                return;
            CHECK(bytes_are(object, size, 0));
            __builtin_memset(object, 0xee, mm_ksize(object));
            mm_kfree(object);
        }
    }
    void *const array = mm_kcalloc(30, 50, 0);
    CHECK(mm_ksize(array) >= 1500 && bytes_are(array, 1500, 0));
    mm_kfree(array);
}

/* One object grows and shrinks at random. It is always full of one byte, which changes. */
static void resize_at_random(unsigned flags)
{
    struct random random = random_stream(flags);
    uint8_t *object = NULL;
    size_t size = 0;
    for (uint8_t filling = 1; filling != 0; filling++) {
        const size_t nearby = size + 4 - min_size(size + 3, random_below(&random, 8));
        const size_t new_size = filling % 2 == 0 ? nearby : random_size(&random, 3 * MM_PAGE_SIZE);
        uint8_t *const resized = mm_krealloc(object, new_size, flags);
        if (!CHECK(resized != NULL))
            break;
        CHECK(mm_ksize(resized) >= new_size);
        CHECK(bytes_are(resized, min_size(size, new_size), (uint8_t)(filling - 1)));
        if ((flags & MM_ZERO) && new_size > size)
            CHECK(bytes_are(resized + size, new_size - size, 0));
        object = __builtin_memset(resized, filling, new_size);
        size = new_size;
    }
    CHECK(mm_krealloc(object, 0, flags) == NULL);
}

static void resize(void)
{
    resize_at_random(0);
    resize_at_random(MM_ZERO);
}

/* The alignment changes too, so an object may have to move although it is large enough. */
static void resize_aligned(void)
{
    struct random random = random_stream(0);
    uint8_t *object = NULL;
    size_t size = 0;
    for (uint8_t filling = 1; filling != 0; filling++) {
        const size_t align = (size_t)1 << random_below(&random, MM_PAGE_SHIFT + 4);
        const size_t new_size = filling % 4 == 0 ? size : random_size(&random, 6 * MM_PAGE_SIZE);
        uint8_t *const resized = mm_krealloc_aligned(object, new_size, align, MM_ZERO);
        if (!CHECK(resized != NULL))
            break;
        const size_t kept = min_size(size, new_size);
        CHECK((uintptr_t)resized % align == 0 && mm_ksize(resized) >= new_size);
        CHECK(bytes_are(resized, kept, (uint8_t)(filling - 1)));
        CHECK(bytes_are(resized + kept, new_size - kept, 0));
        object = __builtin_memset(resized, filling, new_size);
        size = new_size;
    }
    static const size_t bad_alignments[] = {0, 3, 48, (size_t)1 << 63, SIZE_MAX};
    for (size_t i = 0; i < SYNC_COUNT_OF(bad_alignments); i++)
        CHECK(mm_krealloc_aligned(object, 8, bad_alignments[i], 0) == NULL);
    CHECK(mm_krealloc_aligned(object, SIZE_MAX, 64, 0) == NULL);
    CHECK(mm_ksize(object) >= size && bytes_are(object, size, UINT8_MAX));
    CHECK(mm_krealloc_aligned(object, 0, 64, 0) == NULL);
}

static void keep_object_if_resize_fails(void)
{
    void *const object = mm_kmalloc(100, 0);
    if (!CHECK(object != NULL))
        return;
    pattern_write(object, 100, 7);
    CHECK(mm_krealloc(object, SIZE_MAX, 0) == NULL);
    CHECK(mm_krealloc(object, 100, MM_NODE(MM_MAX_NODES)) == NULL);
    CHECK(mm_ksize(object) >= 100 && pattern_holds(object, 100, 7));
    mm_kfree(object);
}

/* Far more than a CPU may cache, so most slabs must go back with no drain. */
static void return_empty_slabs(void)
{
    const size_t before = mm_nr_free_pages(), count = min_size(before / 2, 1024) * 2;
    void **chain = NULL;
    for (size_t i = 0; i < count; i++) {
        void **const object = mm_kmalloc(1500, 0);
        if (!CHECK(object != NULL))
            break;
        *object = chain;
        chain = object;
    }
    const size_t used = before - mm_nr_free_pages();
    CHECK(used * MM_PAGE_SIZE >= count * 1500 && used <= count * (HARTWOOD_DEBUG ? 4 : 3) / 6 + 32);
    while (chain != NULL) {
        void **const object = chain;
        chain = *object;
        mm_kfree(object);
    }
    CHECK(before - mm_nr_free_pages() < used * 3 / 4);
}

const struct test object_tests[] = {
    {"objects.size-classes", cover_sizes_with_classes},
    {"objects.every-size", serve_every_size},
    {"objects.large", serve_large_sizes},
    {"objects.bad-requests", refuse_bad_requests},
    {"objects.aligned", align},
    {"objects.zero", zero},
    {"objects.realloc", resize},
    {"objects.realloc-aligned", resize_aligned},
    {"objects.realloc-fails", keep_object_if_resize_fails},
    {"objects.empty-slabs", return_empty_slabs},
    {NULL, NULL},
};
