#include "mm/objects/checked.h"

#include "mm/objects/magazine.h"
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/walk.h"
#include "mm/pages/serve.h"

static void *attempt_object(struct mm_cpu *cpu, const struct mm_request *request)
{
    void *const object = mm_take_object(cpu, request);
    if (object == NULL)
        return NULL;
    mm_debug_object_taken(request->cache, object, request->bytes);
    mm_write_header(request->cache->header_offset, object, 0);
    return object;
}

/* For calls that the fast paths leave out, though a magazine may serve them. */
static void *try_hit(const struct mm_cache *cache, bool reclaimable)
{
    const struct mm_section section = mm_enter(NULL);
    struct mm_cpu *const cpu = section.cpu;
    void *object;
    const bool hit = mm_try_pop_object(cpu, mm_cache_cpu(cache, cpu, reclaimable),
                                       cache->header_offset, &object);
    mm_leave(section);
    return hit ? object : NULL;
}

void *mm_alloc_object(struct mm_cache *cache, size_t size, struct mm_terms terms, bool zeroed,
                      const void *site)
{
    void *object =
        MM_FAST_PATHS && !mm_is_confined(terms) ? try_hit(cache, mm_asks_reclaimable(terms)) : NULL;
    if (object == NULL) {
        struct mm_request request = mm_request_for(mm_slab_fewest_pages(cache), terms, site);
        request.cache = cache;
        request.bytes = size;
        object = mm_serve(attempt_object, &request);
    }
    /* All that the caller may use, for the sake of mm_krealloc. */
    if (object != NULL && zeroed)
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
    if (!mm_is_object_of(owner, page, pointer - inside)) {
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

/* During a pause, so that the caches hold still. */
_Noreturn static void explain_pointer(const struct mm_cache *cache, const void *pointer)
{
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

void mm_foreign_pointer(const struct mm_cache *cache, const void *pointer, const void *site)
{
    (void)mm_pause(site); /* the panic ends it */
    explain_pointer(cache, pointer);
}

struct sought {
    const struct mm_cache *cache;
    const void *object;
};

static void refuse_if_sought(void *object, uint64_t key, void *arg)
{
    (void)key;
    const struct sought *const sought = arg;
    if (object == sought->object)
        mm_object_is_free(sought->cache, object);
}

/* During a pause: panics unless it is an object of the cache that is in none of the free places. */
static void prove_live(const struct mm_cache *cache, struct mm_page *page, const void *object)
{
    if (!mm_is_object_of(cache, page, object))
        explain_pointer(mm_state_use(cache->identity) == MM_USE_NAMED ? cache : NULL, object);
    mm_visit_cached_objects(cache, refuse_if_sought, &(struct sought){cache, object});

    const struct mm_page *const slab = mm_slab_of(cache, page, object);
    const struct mm_slots slots = mm_slots_of(cache, slab);
    uint64_t link = mm_word_head(sync_load(&slab->slab.word));
    for (size_t left = slots.count; left != 0 && link != MM_SLAB_END; left--) {
        const char *const listed = slots.first + link;
        if (listed == object)
            mm_object_is_free(cache, object);
        link = mm_read_link(cache->header_offset, listed);
        if (!mm_link_is_sound(&slots, link))
            mm_object_misuse(cache, listed, MM_DAMAGED_FREE_LIST);
    }
}

/* The verdict on an object holds only as long as the gate or the pause in which it was reached. */
struct verdict {
    struct mm_section section;
    bool paused;
};

SYNC_INLINE struct verdict verify_live(const struct mm_cache *cache, struct mm_page *page,
                                       const void *object, const void *site)
{
    const struct mm_section section = mm_enter(site);
    /* In a debug build the object's history tells, and the caller reads that. */
    if (SYNC_LIKELY(
            mm_is_object_of(cache, page, object) &&
            (HARTWOOD_DEBUG ||
             !mm_looks_sealed(mm_read_header(cache->header_offset, object), object, mm_secret))))
        return (struct verdict){section, false};
    mm_leave(section);
    const struct mm_section pause = mm_pause(site);
    prove_live(cache, page, object);
    return (struct verdict){pause, true};
}

SYNC_INLINE void end_verdict(struct verdict verdict)
{
    if (verdict.paused)
        mm_resume(verdict.section);
    else
        mm_leave(verdict.section);
}

size_t mm_object_size(struct mm_cache *cache, struct mm_page *page, const void *object,
                      const void *site)
{
    const struct verdict verdict = verify_live(cache, page, object, site);
    const size_t size = HARTWOOD_DEBUG ? mm_debug_object_size(cache, object) : cache->size;
    if (size == 0)
        mm_object_is_free(cache, object);
    end_verdict(verdict);
    return size;
}

void mm_free_object(struct mm_cache *cache, struct mm_page *page, void *object, const void *site)
{
    const struct verdict verdict = verify_live(cache, page, object, site);
    struct mm_cpu *const cpu = verdict.section.cpu;
    mm_debug_object_given(cache, object);
    mm_write_header(cache->header_offset, object, mm_seal(object, mm_cpu_key(cpu)));
    if (mm_zone_of(page)->node == cpu->node_order[0])
        mm_move_home(cpu, mm_bank_of(page));
    mm_give_object(cpu, cache, page, object);
    end_verdict(verdict);
}
