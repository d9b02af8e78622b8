/* The public calls for named caches. */
#include "mm/objects/checked.h"
#include "mm/objects/magazine.h"
#include "mm/objects/registry.h"
#include "mm/pages/request.h"

/* A named cache shares a block of pages with its parts for each CPU and each possible node. */
static size_t cpus_offset(void)
{
    return align_up(sizeof(struct mm_cache), SYNC_CACHE_LINE);
}

static size_t nodes_offset(void)
{
    return cpus_offset() + sync_cpu_count() * sizeof(struct mm_cache_cpu);
}

static void *attempt_block(struct mm_cpu *cpu, const struct mm_request *request)
{
    const struct mm_page *const block = mm_take_block(cpu, MM_USE_INTERNAL, &request->need);
    return block != NULL ? mm_page_address(block) : NULL;
}

/* Gives the cache the lowest unused identity. False if all 2^19 are in use. */
static bool enlist(struct mm_cache *cache)
{
    struct mm_cache **link = &mm_caches[MM_SIZE_CLASSES - 1].next;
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
    const size_t node_bytes = mm_cache_node_bytes(mm_machine.shape.tier_zones);
    const size_t pages = mm_pages_for(nodes_offset() + MM_MAX_NODES * node_bytes);
    unsigned char *const block =
        mm_serve(attempt_block, &(struct mm_request){.need = mm_need_of(pages, 0), .site = site});
    if (block == NULL)
        return NULL;
    struct mm_cache *const cache = (struct mm_cache *)block;
    *cache = (struct mm_cache){
        .size = (uint32_t)size,
        .align = (uint32_t)max_size(align, MM_HEADER_BYTES),
        .construct = construct,
        .cpus = block + cpus_offset(),
        .cpu_stride = sizeof(struct mm_cache_cpu),
    };

    const struct mm_section pause = mm_pause(site);
    mm_cache_init(cache, name);
    for (unsigned node = 0; node < MM_MAX_NODES; node++)
        mm_cache_add_node(cache, node, block + nodes_offset() + node * node_bytes);
    const bool listed = enlist(cache);
    if (!listed)
        mm_give_block(pause.cpu, mm_address_to_page(block));
    mm_resume(pause);
    return listed ? cache : NULL;
}

void *mm_cache_alloc(struct mm_cache *cache, unsigned flags)
{
    if (!HARTWOOD_DEBUG && SYNC_LIKELY(flags == 0)) {
        const struct mm_section section = mm_pin(NULL);
        struct mm_cpu *const cpu = section.cpu;
        const uint64_t key = cpu->key;
        void *object;
        const bool hit =
            sync_gate_knock(&cpu->sync, key) &&
            mm_try_pop_object(cpu, mm_cache_cpu(cache, cpu), cache->header_offset, key, &object);
        mm_leave(section);
        if (SYNC_LIKELY(hit))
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
        if (!mm_find_at_home(cpu, object, &page)) {
            mm_unpin(section);
        } else {
            const uint64_t key = cpu->key;
            const bool done = sync_gate_knock(&cpu->sync, key) &&
                              sync_load(&page->state) == mm_slab_state(cache, cache->slab_pages) &&
                              mm_try_push_object(mm_cache_cpu(cache, cpu), cache->header_offset,
                                                 key, page, object);
            mm_leave(section);
            if (SYNC_LIKELY(done))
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
    struct mm_cache **link = &mm_caches[MM_SIZE_CLASSES - 1].next;
    while (*link != NULL && *link != cache)
        link = &(*link)->next;
    if (*link == NULL)
        sync_panic("mm: %p is not a cache, or was already destroyed", (void *)cache);

    mm_drain_cache(pause.cpu, cache);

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
