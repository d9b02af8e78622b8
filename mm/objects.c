#include "mm/objects.h"

#include "mm/reclaim.h"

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

void mm_foreign_pointer(const struct mm_cache *cache, const void *pointer, const void *site)
{
    (void)mm_pause(site); /* so that the caches hold still; the panic ends it */
    const struct mm_page *const page = mm_address_to_page(pointer);
    const struct mm_cache *const owner = page != NULL ? mm_cache_of(page) : NULL;

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad pointer %p, not returned by %s%s: ", pointer,
                  cache != NULL ? "cache " : "kmalloc", cache != NULL ? cache->name : "");
    if (page == NULL) {
        mm_report_add(&report, "it is outside the allocator's memory");
    } else if (owner == NULL) {
        const bool large = mm_page_use(page) == MM_USE_LARGE;
        mm_report_add(&report, large
                                   ? "it points inside a large kmalloc object"
                                   : "its page holds no object (double free, or a page pointer?)");
        mm_report_page_history(&report, page);
    } else {
        const uint32_t offset = mm_object_offset(page, pointer);
        const uint32_t inside = offset % owner->stride;
        if (offset >= MM_SLAB_END || !mm_is_object_start(page, owner->magic, offset - inside)) {
            mm_report_add(&report, "it points between the objects of %s", owner->name);
        } else {
            const char *const object = (const char *)pointer - inside;
            if (inside == 0)
                mm_report_add(&report, "wrong cache, it belongs to %s", owner->name);
            else
                mm_report_add(&report, "it points %u bytes inside object %p of %s",
                              (unsigned)inside, (const void *)object, owner->name);
            mm_report_object_history(&report, owner, object);
        }
    }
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
    if (LIKELY(mm_read_header(cache, object).mark != mm_free_mark(object)))
        return;
    const struct mm_section pause = mm_pause(site);
    /* If the object was free, its slab may have gone while this CPU waited for the pause. */
    if (!mm_is_object_of(cache, page, object))
        sync_panic("mm: %s: object %p of %s", MM_DOUBLE_FREE, object, cache->name);
    if (is_cached(cache, object) || is_on_free_list(cache, mm_slab_of(cache, page, object), object))
        mm_object_misuse(cache, object, MM_DOUBLE_FREE);
    mm_resume(pause);
}

void mm_free_object(struct mm_cache *cache, struct mm_page *page, void *object, const void *site)
{
    mm_verify_object(cache, page, object, site);
    mm_verify_not_free(cache, page, object, site);

    const struct mm_section section = mm_enter(site);
    if (HARTWOOD_DEBUG)
        mm_debug_object_given(cache, object);
    mm_write_header(cache, object, 0, mm_free_mark(object));
    mm_give_object(section.cpu, cache, page, object);
    mm_leave(section);
}
