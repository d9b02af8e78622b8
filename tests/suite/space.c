/* What objects waste: slabs that outlive them, rounding, and mm_krealloc when memory is short. */
#include "kernel/lib/online.h"
#include "sync/print.h"
#include "tests/suite/lists.h"
#include "tests/suite/plot.h"

#define MIB_PAGES    256
#define BYTES(pages) ((size_t)(pages) * MM_PAGE_SIZE - 64) /* with room for a red zone */

struct litter {
    void **objects;
    size_t count;
    unsigned cpus;
};

static size_t any_size(struct random *random, unsigned distribution)
{
    switch (distribution) {
    case 0:
        return 512;
    case 1:
        return (size_t)16 << random_below(random, 8) | random_below(random, 64);
    default:
        return 1 + random_below(random, 4 * MM_PAGE_SIZE);
    }
}

/* Fills that many pages, and shuffles the objects as it goes. */
static void strew(struct litter *litter, size_t most, size_t pages, unsigned distribution)
{
    struct random random = random_stream(distribution);
    litter->count = 0;
    for (size_t bytes = 0; bytes < pages * MM_PAGE_SIZE && litter->count < most;) {
        const size_t size = any_size(&random, distribution);
        const size_t place = random_below(&random, litter->count + 1);
        litter->objects[litter->count++] = litter->objects[place];
        CHECK((litter->objects[place] = mm_kmalloc(size, 0)) != NULL);
        bytes += size;
    }
}

static void free_share(unsigned rank, void *arg)
{
    const struct litter *const litter = arg;
    for (size_t i = rank; i < litter->count; i += litter->cpus)
        mm_kfree(litter->objects[i]);
}

static void count_dead_slabs(unsigned cpus, size_t percent)
{
    const size_t pages = mm_nr_free_pages();
    if (pages < (size_t)12 * MIB_PAGES * cpus || pages > (size_t)256 * MIB_PAGES ||
        online_cpus() < cpus || HARTWOOD_DEBUG) {
        suite_skip("needs a normal build, the CPUs, and from 12 MiB for each to 256 MiB in all");
        return;
    }
    const size_t filled = pages / 4, most = 8 * filled;
    struct litter litter = {mm_kcalloc(most, sizeof(void *), 0), 0, cpus};
    for (unsigned distribution = 0; distribution < 3 && CHECK(litter.objects != NULL);
         distribution++) {
        mm_drain();
        const size_t before = mm_nr_free_pages();
        strew(&litter, most, filled, distribution);
        hartwood_run_on_ranks(cpus, free_share, &litter);
        const size_t kept = before - mm_nr_free_pages();
        if (!CHECK(kept <= pages * percent / 100))
            sync_printf("# sizes of kind %u left %zu of %zu pages\n", distribution, kept, pages);
    }
    mm_kfree(litter.objects);
}

static void dead_slabs(void)
{
    count_dead_slabs(1, 5);
}

static void dead_slabs_of_four_cpus(void)
{
    count_dead_slabs(4, 10);
}

/* The worst request for each class is one byte more than the class before it holds. */
static void walk_sizes(size_t align)
{
    for (size_t size = 65; size <= (size_t)64 << 10;) {
        void *const object = mm_kmalloc_aligned(size, align, 0);
        if (!CHECK(object != NULL))
            return;
        const size_t got = mm_ksize(object), rounded = align_up(size, align);
        if (!CHECK(got >= size && got * 4 <= rounded * 5 && (uintptr_t)object % align == 0))
            sync_printf("# %zu bytes aligned to %zu got %zu at %p\n", size, align, got, object);
        mm_kfree(object);
        size = max_size(got, size) + 1;
    }
}

static void waste(void)
{
    if (HARTWOOD_DEBUG) {
        suite_skip("red zones take room");
        return;
    }
    for (size_t align = 1; align <= (size_t)64 << 10; align *= 2)
        walk_sizes(align);

    /* What is left over at the end of a slab adds little. */
    struct mm_cache_stats stats;
    for (unsigned index = 0; mm_get_cache_stats(index, &stats) && stats.name[0] == 'k'; index++)
        CHECK(stats.objects_per_slab * stats.object_size * 16 >=
              stats.pages_per_slab * MM_PAGE_SIZE * 15);
}

static void whole_pages_stay_aligned(void)
{
    for (size_t pages = 1; pages <= 16; pages++) {
        void *const objects[] = {mm_kmalloc(pages * MM_PAGE_SIZE, 0),
                                 mm_kmalloc(pages * MM_PAGE_SIZE, 0)};
        for (size_t i = 0; i < SYNC_COUNT_OF(objects); i++) {
            CHECK(objects[i] != NULL && (uintptr_t)objects[i] % MM_PAGE_SIZE == 0);
            mm_kfree(objects[i]);
        }
    }
}

/* An object of 256 pages in one half of a plot of 512, whose other half stays claimed. */
static void *fill_half(const struct plot *plot, size_t other_half)
{
    void *const object = plot_claim(plot, other_half, 256) ? mm_kmalloc(BYTES(256), 0) : NULL;
    if (CHECK(object != NULL))
        pattern_write(object, BYTES(256), 7);
    return object;
}

static void shrink_when_full(const struct plot *plot)
{
    void *const object = fill_half(plot, 256);
    if (object == NULL)
        return;
    CHECK(mm_nr_free_pages() == 0);
    CHECK(mm_krealloc(object, BYTES(200), 0) == object && mm_nr_free_pages() == 56);
    CHECK(pattern_holds(object, 199 * MM_PAGE_SIZE, 7));

    /* Down to a size class, of which no slab can be made. */
    if (plot_claim(plot, 200, 56)) {
        void *const small = mm_krealloc(object, 3000, 0);
        CHECK(small != NULL && pattern_holds(small, 8, 7) && mm_nr_free_pages() >= 199);
        mm_kfree(small);
    }
    plot_free(plot, 200, 312);
}

static void shrink_small_when_full(const struct plot *plot)
{
    void *const object = mm_kmalloc(3000, 0);
    struct hoard *rest = NULL;
    if (!CHECK(object != NULL))
        return;
    pattern_write(object, 3000, 7);
    hoard_take(&rest, plot->pages, 0);
    void *const smaller = mm_krealloc(object, 700, 0);
    CHECK(smaller != NULL && mm_ksize(smaller) >= 700 && pattern_holds(smaller, 696, 7));
    mm_kfree(smaller);
    hoard_free(rest);
}

static void shrink_both(const struct plot *plot)
{
    shrink_when_full(plot);
    shrink_small_when_full(plot);
}

static void realloc_shrinks(void)
{
    in_each_policy(1, shrink_both);
}

static void grow_in_place(const struct plot *plot)
{
    char *const object = fill_half(plot, 256);
    if (object == NULL)
        return;
    CHECK(mm_krealloc(object, BYTES(257), 0) == NULL);
    plot_free(plot, 256, 1); /* into this CPU's cache */
    CHECK(mm_krealloc(object, BYTES(257), 0) == object);
    plot_free(plot, 257, 255);
    CHECK(mm_krealloc(object, BYTES(400), MM_ZERO) == object && mm_ksize(object) >= BYTES(400));
    CHECK(bytes_are(object + 257 * MM_PAGE_SIZE, BYTES(143), 0) && mm_nr_free_pages() == 112);
    CHECK(mm_krealloc(object, BYTES(513), 0) == NULL && mm_nr_free_pages() == 112);
    CHECK(pattern_holds(object, BYTES(256), 7));
    mm_kfree(object);
}

static void realloc_grows_in_place(void)
{
    in_each_policy(1, grow_in_place);
}

static void slide_down(const struct plot *plot)
{
    void *const object = fill_half(plot, 0);
    if (object == NULL)
        return;
    plot_free(plot, 156, 100);
    CHECK(mm_krealloc(object, BYTES(357), 0) == NULL && mm_nr_free_pages() == 100);
    void *const moved = mm_krealloc(object, BYTES(300), 0);
    CHECK(moved != NULL && pattern_holds(moved, BYTES(256), 7) && mm_nr_free_pages() == 56);
    mm_kfree(moved != NULL ? moved : object);
    plot_free(plot, 0, 156);
}

static void realloc_slides(void)
{
    in_each_policy(1, slide_down);
}

const struct test space_tests[] = {
    {"space.dead-slabs", dead_slabs},
    {"space.dead-slabs-of-four-cpus", dead_slabs_of_four_cpus},
    {"space.waste", waste},
    {"space.whole-pages-stay-aligned", whole_pages_stay_aligned},
    {"space.realloc-shrinks", realloc_shrinks},
    {"space.realloc-grows-in-place", realloc_grows_in_place},
    {"space.realloc-slides", realloc_slides},
    {NULL, NULL},
};
