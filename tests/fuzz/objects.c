/*
 * The input is a machine and a sequence of object calls. The model is a list of what is live: each
 * object keeps its bytes, the statistics count it, and no call fails while there is room.
 */
#include "tests/fuzz/random_machine.h"

#define MOST_OBJECTS 2048
#define CACHES       3
#define CONSTRUCTED  0xc5

struct cache {
    struct mm_cache *cache; /* NULL: not created */
    size_t size, align, live;
};

struct object {
    void *start;
    size_t size;
    struct cache *cache; /* NULL: from kmalloc */
    uint8_t fill;
};

static struct cache caches[CACHES]; /* the first has a constructor */
static struct object objects[MOST_OBJECTS];
static size_t object_count;
static const struct object *being_resized;
static size_t total_pages, reserve;
static uint8_t last_fill;

static void construct(void *object)
{
    memset(object, CONSTRUCTED, caches[0].size);
}

/* A failure leaves the caches empty, so the free frames tell whether it was a true one. */
static void require_no_room(size_t size, size_t align, struct source source)
{
    if ((source.flags & MM_TRY) || (reserve != 0 && !(source.flags & MM_RESERVE)))
        return;
    const size_t pages = (size + align + sizeof(uint64_t)) / MM_PAGE_SIZE + 1;
    const size_t with_red_zones = HARTWOOD_DEBUG ? 2 * pages + 1 : pages;
    struct mm_zone_stats zone;
    for (unsigned i = 0; !has_lent && mm_get_zone_stats(i, &zone); i++)
        REQUIRE(!allows(source, i, &zone) || zone.largest_block < 2 * with_red_zones);
    static bool is_usable[MOST_PAGES];
    const bool *const is_free = frames_now().is_free;
    for (size_t i = 0; i < MOST_PAGES; i++)
        is_usable[i] = is_free[i] && !is_lent[i];
    REQUIRE(config.no_page_caches || scan_for((struct frames){FIRST_PFN, MOST_PAGES, is_usable},
                                              wish_for(with_red_zones, 1, source)) == SCAN_NONE);
}

static void require_place(const void *start, size_t size, struct source source)
{
    const uint64_t pfn = mm_page_to_pfn(mm_address_to_page(start));
    const uint64_t last = mm_page_to_pfn(mm_address_to_page((const char *)start + size - 1));
    REQUIRE(source.zone == SCAN_ANY || source.zone == zone_of_frame(pfn));
    REQUIRE(source.node == SCAN_ANY || source.node == node_of_frame(pfn));
    REQUIRE(!is_lent[pfn - FIRST_PFN] && !is_lent[last - FIRST_PFN]);
}

static struct source take_object_source(struct fuzz_input *input)
{
    struct source source = take_source(input);
    source.flags &= ~MM_MOVABLE;
    return source;
}

static void fill(struct object *object)
{
    object->fill = ++last_fill;
    memset(object->start, object->fill, object->size);
}

static size_t promised_alignment(size_t size)
{
    if (size % MM_PAGE_SIZE == 0)
        return MM_PAGE_SIZE;
    if (is_power_of_two(size) && size <= MM_PAGE_SIZE)
        return max_size(size, 8);
    return size <= 8 ? 8 : 16;
}

/* False if it failed, and so is not worth repeating. */
static bool allocate(struct cache *cache, size_t size, size_t align, struct source source)
{
    if (object_count == MOST_OBJECTS)
        return false;
    if (cache == caches)
        source.flags &= ~MM_ZERO;
    void *const start = cache != NULL ? mm_cache_alloc(cache->cache, source.flags)
                        : align != 0  ? mm_kmalloc_aligned(size, align, source.flags)
                                      : mm_kmalloc(size, source.flags);
    if (start == NULL) {
        if (size != 0)
            require_no_room(size, align, source);
        return false;
    }
    REQUIRE(size != 0 && (cache != NULL || mm_ksize(start) >= size));
    require_place(start, size, source);
    if (align != 0)
        REQUIRE((uintptr_t)start % align == 0);
    else
        REQUIRE((uintptr_t)start % promised_alignment(cache == NULL ? size : min_size(size, 9)) ==
                0);
    REQUIRE((source.flags & MM_ZERO) == 0 || is_filled(start, size, 0));
    REQUIRE(cache != caches || is_filled(start, size, CONSTRUCTED));
    if (cache != NULL)
        cache->live++;
    objects[object_count] = (struct object){start, size, cache, 0};
    fill(&objects[object_count++]);
    return true;
}

static void release(struct object *object)
{
    REQUIRE(is_filled(object->start, object->size, object->fill));
    if (object->cache == caches)
        construct(object->start);
    if (object->cache != NULL) {
        mm_cache_free(object->cache->cache, object->start);
        object->cache->live--;
    } else {
        mm_kfree(object->start);
    }
    *object = objects[--object_count];
}

/* The newest objects go, but for the one that is being resized. */
static size_t shrink(size_t pages, void *unused)
{
    (void)unused;
    size_t bytes = 0;
    while (bytes < pages * MM_PAGE_SIZE && object_count != 0 &&
           &objects[object_count - 1] != being_resized) {
        bytes += objects[object_count - 1].size;
        release(&objects[object_count - 1]);
    }
    return (bytes + MM_PAGE_SIZE - 1) / MM_PAGE_SIZE;
}

static size_t shrink_for(const struct mm_shortage *shortage, void *unused)
{
    return shrink(shortage->pages, unused);
}

static void low(unsigned node, void *unused)
{
    (void)unused;
    REQUIRE(node < MOST_NODES);
    mm_kfree(mm_kmalloc(100, MM_RESERVE));
}

static void set_hooks(struct fuzz_input *input)
{
    reserve = take_size(input, 9) / 2;
    mm_set_hooks(&(struct mm_hooks){NULL, shrink_for, low, NULL, take_size(input, 11), reserve});
}

/* `align` is 0 for mm_krealloc. */
static void resize(struct object *object, size_t size, size_t align, struct source source)
{
    const unsigned flags = source.flags & ~MM_ZERO;
    const bool is_aligned = align == 0 || (uintptr_t)object->start % align == 0;
    being_resized = object;
    void *const start = align != 0 ? mm_krealloc_aligned(object->start, size, align, flags)
                                   : mm_krealloc(object->start, size, flags);
    being_resized = NULL;
    if (start == NULL) {
        REQUIRE(size > object->size || !is_aligned || source.zone != SCAN_ANY ||
                source.node != SCAN_ANY);
        require_no_room(size, align, source);
        return;
    }
    require_place(start, size, source);
    REQUIRE(align != 0
                ? (uintptr_t)start % align == 0
                : start == object->start || (uintptr_t)start % promised_alignment(size) == 0);
    REQUIRE(is_filled(start, min_size(size, object->size), object->fill));
    REQUIRE(mm_ksize(start) >= size);
    object->start = start;
    object->size = size;
    fill(object);
}

static void create_or_destroy(struct fuzz_input *input, struct cache *cache)
{
    if (cache->cache == NULL) {
        cache->size = 1 + take_size(input, 15);
        cache->align = (size_t)1 << take(input, 1) % 14 >> 1;
        cache->cache =
            mm_cache_create("fuzz", cache->size, cache->align, cache == caches ? construct : NULL);
    } else {
        REQUIRE(mm_cache_destroy(cache->cache) == (cache->live == 0));
        if (cache->live == 0)
            cache->cache = NULL;
    }
}

static void compare_counts(void)
{
    REQUIRE(mm_check());
    size_t counted = 0, live = 0;
    struct mm_cache_stats stats;
    for (unsigned i = 0; mm_get_cache_stats(i, &stats); i++)
        counted += strcmp(stats.name, "fuzz") == 0 ? stats.live_objects : 0;
    for (size_t i = 0; i < CACHES; i++)
        live += caches[i].live;
    REQUIRE(counted == live);
}

/* A trim returns what reached the zones. Enough of them leave nothing in this CPU's caches. */
static void trim(unsigned cpu, size_t times)
{
    struct mm_stats before, after;
    size_t freed = 0;
    mm_get_stats(&before);
    for (size_t i = 0; i < times; i++)
        freed += mm_trim();
    mm_get_stats(&after);
    REQUIRE(after.free_pages - after.cached_pages ==
            before.free_pages - before.cached_pages + freed);
    REQUIRE(after.pause_lock.acquired == before.pause_lock.acquired + 1);
    struct mm_cpu_stats stats;
    REQUIRE(mm_get_cpu_stats(cpu, &stats));
    REQUIRE(times < 3 || (stats.objects.cached == 0 && stats.pages.cached == 0));
}

static void make_call(struct fuzz_input *input)
{
    unsigned cpu;
    const unsigned call = next_call(input, 13, &cpu);
    const size_t operand = take(input, 1), repeats = operand < 128 ? 1 : operand - 127;
    struct cache *const cache = &caches[operand % CACHES];
    if (call <= 1) {
        const size_t size = take_size(input, repeats == 1 ? 16 : 12);
        const size_t align = call == 0 ? 0 : (size_t)1 << take(input, 1) % 16;
        const struct source source = take_object_source(input);
        for (size_t i = 0; i < repeats && allocate(NULL, size, align, source);)
            i++;
    } else if (call == 2 && cache->cache != NULL) {
        const struct source source = take_object_source(input);
        for (size_t i = 0; i < repeats && allocate(cache, cache->size, cache->align, source);)
            i++;
    } else if (call <= 3) {
        create_or_destroy(input, cache);
    } else if (call <= 5) {
        const size_t first = take(input, 2);
        for (size_t i = 0; i < repeats && object_count != 0; i++)
            release(&objects[(first + i) % object_count]);
    } else if (call == 6 && object_count != 0 && objects[operand % object_count].cache == NULL) {
        const size_t size = 1 + take_size(input, 18);
        const size_t align = (size_t)1 << take(input, 1) % 16 >> 1;
        resize(&objects[operand % object_count], size, align, take_object_source(input));
    } else if (call == 7) {
        compare_counts();
    } else if (call == 9) {
        total_pages += add_memory(input);
    } else if (call == 10) {
        trim(cpu, 1 + operand % 3);
    } else if (call == 11) {
        lend(input, true);
    } else if (call == 12) {
        set_hooks(input);
    } else if (operand % 2 == 0) {
        mm_drain_cpu(cpu);
    } else {
        mm_drain();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz_input input = {data, min_size(size, MOST_BYTES)};
    if (!start_machine(&input))
        return 0;
    total_pages = mm_nr_free_pages();
    reserve = 0;
    mm_set_shrinker(shrink, NULL);
    while (input.size > 0)
        make_call(&input);
    compare_counts();
    while (object_count != 0)
        release(&objects[object_count - 1]);
    for (struct cache *cache = caches; cache < caches + CACHES; cache++) {
        REQUIRE(mm_cache_destroy(cache->cache) || cache->cache == NULL);
        cache->cache = NULL;
    }
    mm_drain();
    REQUIRE(mm_check() && mm_nr_free_pages() == total_pages);
    return 0;
}
