/* Debug builds: red zones, poison and history for objects in slabs. */
#include "mm/objects/red_zone.h"

static struct mm_object_history *open_history(const struct mm_cache *cache, const void *object)
{
    struct mm_object_history *const history =
        (struct mm_object_history *)((uintptr_t)object + cache->header_offset);
    HARTWOOD_PORT_EXPOSE(history, sizeof(*history));
    return history;
}

static void close_history(const struct mm_object_history *history)
{
    HARTWOOD_PORT_HIDE(history, sizeof(*history));
}

struct mm_object_history mm_object_history(const struct mm_cache *cache, const void *object)
{
    const struct mm_object_history *const history = open_history(cache, object);
    const struct mm_object_history copy = *history;
    close_history(history);
    return copy;
}

void mm_report_object_history(struct mm_report *report, const struct mm_cache *cache,
                              const void *object)
{
    if (!HARTWOOD_DEBUG)
        return;
    const struct mm_object_history history = mm_object_history(cache, object);
    mm_report_event(report, "allocated", history.allocated);
    mm_report_event(report, "freed", history.freed);
}

void mm_object_misuse(const struct mm_cache *cache, const void *object, const char *mistake)
{
    struct mm_report report = {0};
    mm_report_add(&report, "mm: %s: object %p of %s", mistake, object, cache->name);
    mm_report_object_history(&report, cache, object);
    mm_report_panic(&report);
}

void mm_object_is_free(const struct mm_cache *cache, const void *object)
{
    const bool was_freed = HARTWOOD_DEBUG && mm_object_history(cache, object).freed.site != NULL;
    mm_object_misuse(cache, object, was_freed ? "double free" : MM_DOUBLE_FREE);
}

/* Two readers of one history would hide it from each other. */
size_t mm_debug_object_size(const struct mm_cache *cache, const void *object)
{
    static struct sync_lock reading = SYNC_LOCK_INIT("history", SYNC_RANK_CACHE);
    sync_lock(&reading);
    const size_t size = mm_object_history(cache, object).size.value;
    sync_unlock(&reading);
    return size;
}

/* A constructed object keeps its bytes while it is free. */
static void poison(const struct mm_cache *cache, char *object)
{
    if (cache->construct == NULL)
        mm_debug_fill(object, cache->size, MM_POISON_BYTE);
    HARTWOOD_PORT_HIDE(object, cache->header_offset);
}

/* `size` is what was asked for, or 0 if the object is free. */
static bool is_damaged(const struct mm_cache *cache, const char *object, size_t size,
                       struct mm_report *report)
{
    const size_t end = size != 0 ? min_size(size, cache->size) : cache->size;
    const bool damaged =
        mm_debug_find_damage(report, "red zone overwritten", cache->name, object, object + end,
                             cache->header_offset - end, MM_RED_ZONE_BYTE) ||
        mm_debug_find_damage(report, "red zone overwritten", cache->name, object,
                             object - MM_RED_ZONE, MM_RED_ZONE, MM_RED_ZONE_BYTE) ||
        (size == 0 && cache->construct == NULL &&
         mm_debug_find_damage(report, "write after free", cache->name, object, object, cache->size,
                              MM_POISON_BYTE));
    if (damaged)
        mm_report_object_history(report, cache, object);
    return damaged;
}

bool mm_debug_object_is_damaged(const struct mm_cache *cache, const void *object,
                                struct mm_report *report)
{
    return is_damaged(cache, object, mm_object_history(cache, object).size.value, report);
}

static void verify(const struct mm_cache *cache, const void *object, size_t size)
{
    struct mm_report report; /* not cleared: this runs for every object */
    report.length = 0;
    if (is_damaged(cache, object, size, &report))
        mm_report_panic(&report);
}

void mm_debug_slab_made(const struct mm_cache *cache, char *first, size_t objects)
{
    if (!HARTWOOD_DEBUG)
        return;
    for (char *object = first; objects-- != 0; object += cache->stride) {
        mm_debug_fill(object - MM_RED_ZONE, MM_RED_ZONE, MM_RED_ZONE_BYTE);
        mm_debug_fill(object + cache->size, cache->header_offset - cache->size, MM_RED_ZONE_BYTE);
        *open_history(cache, object) = (struct mm_object_history){0};
        poison(cache, object);
        HARTWOOD_PORT_HIDE(object, cache->stride);
    }
    HARTWOOD_PORT_HIDE(first - cache->lead, cache->lead);
}

void mm_debug_slab_ending(const struct mm_cache *cache, const struct mm_page *slab)
{
    if (!HARTWOOD_DEBUG)
        return;
    const char *const first = mm_slab_first_object(cache, slab);
    for (size_t i = 0; i < mm_slab_objects(cache, mm_slab_pages(slab)); i++)
        verify(cache, first + i * cache->stride, 0);
}

void mm_debug_object_taken(const struct mm_cache *cache, void *object, size_t size)
{
    if (!HARTWOOD_DEBUG)
        return;
    verify(cache, object, 0);

    struct mm_object_history *const history = open_history(cache, object);
    sync_store(&history->size, (uint32_t)size);
    history->allocated = mm_event_now();
    history->freed = (struct mm_event){0};
    close_history(history);

    mm_debug_fill((char *)object + size, cache->size - size, MM_RED_ZONE_BYTE);
    HARTWOOD_PORT_EXPOSE(object, size);
}

void mm_debug_object_shrunk(const struct mm_cache *cache, void *object, size_t size)
{
    if (!HARTWOOD_DEBUG)
        return;
    struct mm_object_history *const history = open_history(cache, object);
    verify(cache, object, sync_load(&history->size));
    sync_store(&history->size, (uint32_t)size);
    close_history(history);
    mm_debug_fill((char *)object + size, cache->size - size, MM_RED_ZONE_BYTE);
}

void mm_debug_object_given(const struct mm_cache *cache, void *object)
{
    if (!HARTWOOD_DEBUG)
        return;
    struct mm_object_history *const history = open_history(cache, object);
    const uint32_t size = sync_load(&history->size);
    if (size == 0 || sync_compare_swap(&history->size, size, 0) != size)
        mm_object_is_free(cache, object);
    verify(cache, object, size);
    history->freed = mm_event_now();
    close_history(history);
    poison(cache, object);
}
