/* The public calls for named caches. */
#include "mm/objects/checked.h"
#include "mm/pages/request.h"

/* A named cache and its per-CPU and per-node parts share one block of pages. */
static size_t cpus_offset(void)
{
    return align_up(sizeof(struct mm_cache), CACHE_LINE);
}

static size_t nodes_offset(void)
{
    return cpus_offset() + sync_cpu_count() * sizeof(struct mm_cache_cpu);
}

static void *attempt_block(struct mm_cpu *cpu, const struct mm_request *request)
{
    const struct mm_page *const block =
        mm_take_block(cpu, MM_USE_INTERNAL, mm_pages_for(request->size), 1, request->flags);
    return block != NULL ? mm_page_address(block) : NULL;
}

/* Gives the cache the lowest unused identity. False if all 2^20 are in use. */
static bool enlist(struct mm_cache *cache)
{
    struct mm_cache **link = &mm_state.classes[MM_SIZE_CLASSES - 1].next;
    cache->identity = MM_USE_NAMED;
    for (; *link != NULL && (*link)->identity == cache->identity; link = &(*link)->next) {
        if (__builtin_add_overflow(cache->identity, MM_CACHE_ID_UNIT, &cache->identity))
            return false;
    }
    cache->next = *link;
    *link = cache;
    return true;
}

struct mm_cache *mm_cache_create(const char *name, size_t size, size_t align,
                                 void (*construct)(void *object))
{
    if (align == 0)
        align = size <= 8 ? 8 : 16;
    if (name == NULL || *name == '\0' || size == 0 || size > MM_CACHE_OBJECT_MAX ||
        !is_power_of_two(align) || align > MM_PAGE_SIZE)
        return NULL;

    const void *const site = MM_CALL_SITE;
    const size_t bytes = nodes_offset() + mm_state.node_limit * sizeof(struct mm_cache_node);
    unsigned char *const block =
        mm_serve(attempt_block, (struct mm_request){.size = bytes, .site = site});
    if (block == NULL)
        return NULL;
    struct mm_cache *const cache = (struct mm_cache *)block;
    *cache = (struct mm_cache){
        .size = (uint32_t)size,
        .align = (uint32_t)max_size(align, sizeof(struct mm_free_header)),
        .construct = construct,
        .cpus = block + cpus_offset(),
        .cpu_stride = sizeof(struct mm_cache_cpu),
        .nodes = (struct mm_cache_node *)(block + nodes_offset()),
    };
    mm_cache_init(cache, name);

    const struct mm_section pause = mm_pause(site);
    const bool listed = enlist(cache);
    if (!listed)
        mm_give_block(pause.cpu, mm_address_to_page(block));
    mm_resume(pause);
    return listed ? cache : NULL;
}

void *mm_cache_alloc(struct mm_cache *cache, unsigned flags)
{
    if (!HARTWOOD_DEBUG && LIKELY(flags == 0)) {
        const struct mm_section section = mm_pin(NULL);
        void *object;
        const bool hit = mm_try_pop_object(section.cpu, mm_cache_cpu(cache, section.cpu),
                                           cache->header_offset, &object);
        mm_leave(section);
        if (LIKELY(hit))
            return object;
    }
    if ((flags & MM_ZERO) && cache->construct != NULL)
        sync_panic("mm: MM_ZERO would undo the constructor of cache %s", cache->name);
    return mm_alloc_object(cache, cache->size, flags, MM_CALL_SITE);
}

void mm_cache_free(struct mm_cache *cache, void *object)
{
    if (!HARTWOOD_DEBUG) {
        const struct mm_section section = mm_pin(NULL);
        struct mm_cpu *const cpu = section.cpu;
        const struct mm_page *page;
        if (!mm_find_at_home(cpu, object, &page) ||
            sync_load(&page->state) != mm_slab_state(cache, cache->slab_pages)) {
            mm_unpin(section);
        } else {
            const bool done = mm_try_push_object(cpu, mm_cache_cpu(cache, cpu),
                                                 cache->header_offset, page, object);
            mm_leave(section);
            if (LIKELY(done))
                return;
        }
    }
    if (object != NULL)
        mm_free_object(cache, mm_address_to_page(object), object, MM_CALL_SITE);
}

bool mm_cache_destroy(struct mm_cache *cache)
{
    if (cache == NULL)
        return true;
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    struct mm_cache **link = &mm_state.classes[MM_SIZE_CLASSES - 1].next;
    while (*link != NULL && *link != cache)
        link = &(*link)->next;
    if (*link == NULL)
        sync_panic("mm: %p is not a cache, or was already destroyed", (void *)cache);

    mm_drain_depots(pause.cpu, cache);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_drain_objects(mm_cpu_of(id), cache);

    struct mm_cache_stats stats;
    mm_cache_measure(cache, &stats);
    if (stats.live_objects == 0) {
        *link = cache->next;
        mm_give_block(pause.cpu, mm_address_to_page(cache));
    }
    mm_resume(pause);
    if (stats.live_objects != 0)
        sync_printf("mm: cache %s not destroyed: %zu of its objects are still allocated\n",
                    stats.name, stats.live_objects);
    return stats.live_objects == 0;
}
