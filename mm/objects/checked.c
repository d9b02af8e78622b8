#include "mm/objects/checked.h"

#include "mm/objects/walk.h"
#include "mm/pages/request.h"

static void *attempt_object(struct mm_cpu *cpu, const struct mm_request *request)
{
    void *const object = mm_take_object(cpu, request->cache, request->flags);
    if (object == NULL)
        return NULL;
    if (HARTWOOD_DEBUG)
        mm_debug_object_taken(request->cache, object, request->size);
    mm_write_header(request->cache, object, 0, 0);
    return object;
}

void *mm_alloc_object(struct mm_cache *cache, size_t size, unsigned flags, const void *site)
{
    void *const object =
        mm_serve(attempt_object,
                 (struct mm_request){.cache = cache, .size = size, .flags = flags, .site = site});
    /* All that the caller may use, for the sake of mm_krealloc. */
    if (object != NULL && (flags & MM_ZERO))
        __builtin_memset(object, 0, HARTWOOD_DEBUG ? size : cache->size);
    return object;
}

static void explain_object(struct mm_report *report, const void *object, size_t inside,
                           const char *owner)
{
    if (inside == 0)
        mm_report_add(report, "wrong cache, it belongs to %s", owner);
    else
        mm_report_add(report, "it points %zu bytes inside object %p of %s", inside, object, owner);
}

static void explain_in_slab(struct mm_report *report, const struct mm_cache *owner,
                            const struct mm_page *page, const char *pointer)
{
    const uint32_t offset = mm_object_offset(page, pointer);
    const uint32_t inside = offset % owner->stride;
    if (!mm_is_object_start(owner, page, offset - inside)) {
        mm_report_add(report, "it points between the objects of %s", owner->name);
        return;
    }
    explain_object(report, pointer - inside, inside, owner->name);
    mm_report_object_history(report, owner, pointer - inside);
}

/* Only the first page of a large object knows what it is, so this walks up to `page`. */
static void explain_in_pages(struct mm_report *report, const struct mm_page *page,
                             const char *pointer)
{
    struct mm_walk walk = {0};
    while (mm_walk_next(&walk) && walk.run.first + walk.run.pages <= page) {
    }
    const char *const start = mm_page_address(walk.run.first);
    if (walk.use == MM_USE_LARGE)
        explain_object(report, start, (size_t)(pointer - start), "kmalloc-large");
    else
        mm_report_add(report, "its page holds no object (double free, or a page pointer?)");
    mm_report_page_history(report, page);
}

void mm_foreign_pointer(const struct mm_cache *cache, const void *pointer, const void *site)
{
    (void)mm_pause(site); /* so that the caches hold still; the panic ends it */
    const struct mm_page *const page = mm_address_to_page(pointer);
    const struct mm_cache *const owner = page != NULL ? mm_cache_of(page) : NULL;

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad pointer %p, not returned by %s%s: ", pointer,
                  cache != NULL ? "cache " : "kmalloc", cache != NULL ? cache->name : "");
    if (page == NULL)
        mm_report_add(&report, "it is outside the allocator's memory");
    else if (owner != NULL)
        explain_in_slab(&report, owner, page, pointer);
    else
        explain_in_pages(&report, page, pointer);
    mm_report_panic(&report);
}

void mm_verify_object(const struct mm_cache *cache, const struct mm_page *page, const void *object,
                      const void *site)
{
    if (!mm_is_object_of(cache, page, object))
        mm_foreign_pointer(mm_state_use(cache->identity) == MM_USE_NAMED ? cache : NULL, object,
                           site);
}

static bool is_cached(const struct mm_cache *cache, const void *object)
{
    const struct mm_stack *stack;
    for (unsigned index = 0; (stack = mm_cache_stack(cache, index)) != NULL; index++) {
        for (void *const *item = stack->bottom; item != stack->top; item++) {
            if (*item == object)
                return true;
        }
    }
    return false;
}

static bool is_on_free_list(const struct mm_cache *cache, const struct mm_page *slab,
                            const void *object)
{
    const char *const first = mm_slab_first_object(cache, slab);
    uint32_t offset = mm_word_head(sync_load(&slab->slab.word));
    for (size_t left = mm_slab_free_count(cache, slab); left != 0 && offset != MM_SLAB_END;
         left--) {
        if (first + offset == object)
            return true;
        const struct mm_free_header header = mm_read_header(cache, first + offset);
        if (!mm_header_is_sound(cache, slab, first + offset, header))
            mm_object_misuse(cache, first + offset, MM_DAMAGED_FREE_LIST);
        offset = header.next;
    }
    return false;
}

void mm_verify_not_free(const struct mm_cache *cache, struct mm_page *page, const void *object,
                        const void *site)
{
    if (HARTWOOD_DEBUG ? mm_debug_object_size(cache, object) != 0
                       : mm_read_header(cache, object).mark != mm_free_mark(object))
        return;
    const struct mm_section pause = mm_pause(site);
    /* If the object was free, its slab may have gone while this CPU waited for the pause. */
    if (!mm_is_object_of(cache, page, object))
        sync_panic("mm: %s: object %p of %s", MM_DOUBLE_FREE, object, cache->name);
    if (is_cached(cache, object) || is_on_free_list(cache, mm_slab_of(cache, page, object), object))
        mm_object_is_free(cache, object);
    mm_resume(pause);
}

void mm_free_object(struct mm_cache *cache, struct mm_page *page, void *object, const void *site)
{
    mm_verify_object(cache, page, object, site);
    if (!HARTWOOD_DEBUG) /* there, the object's history tells */
        mm_verify_not_free(cache, page, object, site);

    const struct mm_section section = mm_enter(site);
    if (HARTWOOD_DEBUG)
        mm_debug_object_given(cache, object);
    mm_write_header(cache, object, 0, mm_free_mark(object));
    mm_give_object(section.cpu, cache, page, object);
    mm_leave(section);
}
