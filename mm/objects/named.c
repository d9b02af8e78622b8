/* The public calls for named caches. */
#include "mm/objects/checked.h"
#include "mm/objects/magazine.h"
#include "mm/objects/registry.h"
#include "mm/pages/serve.h"

#define MM_CPU_BYTES (MM_SLAB_KINDS * sizeof(struct mm_cache_cpu))

/* A named cache shares a run of pages with its parts for each CPU and each possible node. */
static size_t cpus_offset(void)
{
    return align_up(sizeof(struct mm_cache), SYNC_CACHE_LINE);
}

static size_t nodes_offset(void)
{
    return cpus_offset() + sync_cpu_count() * (MM_CPU_BYTES + sizeof(struct mm_slab_cpu));
}

size_t mm_named_cache_pages(void)
{
    const size_t node_bytes = mm_cache_node_bytes(mm_machine.settings.zones_per_node);
    return mm_pages_for(nodes_offset() + MM_MAX_NODES * node_bytes);
}

static void *take_record(struct mm_cpu *cpu, const struct mm_request *request)
{
    const struct mm_page *const first = mm_take_internal(cpu, request);
    return first != NULL ? mm_page_address(first) : NULL;
}

static void give_record(struct mm_cpu *cpu, const struct mm_cache *cache)
{
    mm_give_internal(cpu, (struct mm_run){mm_address_to_page(cache), mm_named_cache_pages()});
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
    mm_cache_generation++;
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
    const size_t node_bytes = mm_cache_node_bytes(mm_machine.settings.zones_per_node);
    struct mm_request request = mm_request_for(mm_named_cache_pages(), MM_NO_TERMS, site);
    char *const record = mm_serve(take_record, &request);
    if (record == NULL)
        return NULL;
    struct mm_cache *const cache = (struct mm_cache *)record;
    *cache = (struct mm_cache){
        .size = (uint32_t)size,
        .align = (uint32_t)max_size(align, MM_HEADER_BYTES),
        .construct = construct,
        .cpus = record + cpus_offset(),
        .cpu_stride = MM_CPU_BYTES,
        .slab_cpus = (struct mm_slab_cpu *)(record + nodes_offset()) - sync_cpu_count(),
    };

    const struct mm_section pause = mm_pause(site);
    const bool listed = enlist(cache);
    mm_cache_init(cache, name);
    for (unsigned node = 0; node < MM_MAX_NODES; node++)
        mm_cache_add_node(cache, node, record + nodes_offset() + node * node_bytes);
    if (!listed)
        give_record(pause.cpu, cache);
    mm_resume(pause);
    return listed ? cache : NULL;
}

/* As mm_cache_cpu, with a constant stride. */
SYNC_INLINE struct mm_cache_cpu *part_of(const struct mm_cache *cache, const struct mm_cpu *cpu,
                                         size_t kind_bytes)
{
    return (struct mm_cache_cpu *)((char *)cache + cpus_offset() + cpu->sync.id * MM_CPU_BYTES +
                                   kind_bytes);
}

SYNC_NOINLINE static void *alloc_named(struct mm_cache *cache, unsigned flags, const void *site)
{
    if ((flags & MM_ZERO) && cache->construct != NULL)
        sync_panic("mm: MM_ZERO would undo the constructor of cache %s", cache->name);
    return mm_alloc_object(cache, cache->size, mm_terms_of(flags, true), flags & MM_ZERO, site);
}

SYNC_FAST_PATH void *mm_cache_alloc(struct mm_cache *cache, unsigned flags)
{
    if (MM_FAST_PATHS && SYNC_LIKELY((flags & ~(MM_MISS_FLAGS | MM_RECLAIMABLE)) == 0)) {
        const struct mm_section section = mm_stay_on_cpu(NULL);
        struct mm_cpu *const cpu = section.cpu;
        struct mm_cache_cpu *const local =
            part_of(cache, cpu, mm_kind_bytes(flags, MM_RECLAIMABLE));
        void *object;
        if (SYNC_LIKELY(sync_gate_try_enter(&cpu->sync) &&
                        mm_try_pop_object(cpu, local, cache->header_offset, &object))) {
            mm_leave(section);
            return object;
        }
        mm_back_out(section);
    }
    return alloc_named(cache, flags, MM_CALL_SITE);
}

SYNC_NOINLINE static void free_named(struct mm_cache *cache, void *object, const void *site)
{
    if (object != NULL)
        mm_free_object(cache, mm_address_to_page(object), object, site);
}

SYNC_INLINE bool try_push_named(const struct mm_cache *cache, const struct mm_cpu *cpu,
                                const struct mm_page *page, void *object)
{
    const uint32_t state = sync_load(&page->state);
    return (state & ~MM_SLAB_RECLAIMABLE) == cache->usual_state &&
           mm_try_push_object(part_of(cache, cpu, mm_kind_bytes(state, MM_SLAB_RECLAIMABLE)),
                              cache->header_offset, page, object);
}

SYNC_FAST_PATH void mm_cache_free(struct mm_cache *cache, void *object)
{
    if (MM_FAST_PATHS) {
        const struct mm_section section = mm_stay_on_cpu(NULL);
        struct mm_cpu *const cpu = section.cpu;
        const struct mm_page *page;
        if (SYNC_UNLIKELY(!mm_find_at_home(cpu, object, &page))) {
            mm_release_cpu(section);
        } else if (SYNC_LIKELY(sync_gate_try_enter(&cpu->sync) &&
                               try_push_named(cache, cpu, page, object))) {
            mm_leave(section);
            return;
        } else {
            mm_back_out(section);
        }
    }
    free_named(cache, object, MM_CALL_SITE);
}

/* During a pause: the pointer to the cache in the list of all. */
static struct mm_cache **link_to(const struct mm_cache *cache)
{
    struct mm_cache **link = &mm_caches[MM_SIZE_CLASSES - 1].next;
    while (*link != NULL && *link != cache)
        link = &(*link)->next;
    if (*link == NULL)
        sync_panic("mm: %p is not a cache, or was already destroyed", (const void *)cache);
    return link;
}

bool mm_cache_destroy(struct mm_cache *cache)
{
    if (cache == NULL)
        return true;
    struct mm_section pause = mm_pause(MM_CALL_SITE);
    while (!mm_drain_cache(*link_to(cache)))
        mm_next_pause(&pause);
    struct mm_cache_stats stats;
    mm_cache_measure(cache, &stats);
    if (stats.live_objects == 0) {
        *link_to(cache) = cache->next;
        mm_cache_generation++;
        give_record(pause.cpu, cache);
    }
    mm_resume(pause);
    if (stats.live_objects != 0)
        sync_printf("mm: cache %s not destroyed: %zu of its objects are still allocated\n",
                    stats.name, stats.live_objects);
    return stats.live_objects == 0;
}
