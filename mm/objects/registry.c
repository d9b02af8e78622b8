/* The shape of a cache's slabs and stacks, and questions about a cache as a whole. */
#include "mm/objects/registry.h"

#include "mm/objects/red_zone.h"

/* A CPU's stack of one cache holds at most this share of the CPU's memory, and these amounts. */
#define STACK_SHARE       128
#define STACK_BYTES_MAX   ((size_t)512 << 10)
#define STACK_OBJECTS_MAX 8192
#define STACK_OBJECTS_MIN 4

#define SLAB_PAGES_MAX 8 /* unless one object needs more */

static void lay_out_slot(struct mm_cache *cache)
{
    size_t end = align_up(cache->size, sizeof(struct mm_free_header));
    if (HARTWOOD_DEBUG) {
        cache->lead = (uint32_t)align_up(MM_RED_ZONE, cache->align);
        cache->header_offset = (uint32_t)(end + MM_RED_ZONE);
        end = cache->header_offset + sizeof(struct mm_object_history) + MM_RED_ZONE;
    } else if (cache->construct != NULL) {
        cache->header_offset = (uint32_t)end; /* a free object keeps its constructed bytes */
        end += sizeof(struct mm_free_header);
    }
    cache->stride = (uint32_t)align_up(end, cache->align);
    cache->magic = (uint32_t)(((uint64_t)1 << 32) / cache->stride + 1);
}

/* The shortest slab that holds a batch and wastes at most a sixteenth, if there is one. */
static uint32_t choose_slab_pages(const struct mm_cache *cache)
{
    const size_t batch = min_size(cache->stack_max / 2, MM_BATCH_MAX);
    size_t pages = 1;
    for (; pages < SLAB_PAGES_MAX; pages *= 2) {
        const size_t bytes = pages * MM_PAGE_SIZE;
        const size_t objects = mm_slab_objects(cache, pages);
        if (objects >= batch && bytes - objects * cache->stride <= bytes / 16)
            break;
    }
    return (uint32_t)max_size(pages, mm_slab_fewest_pages(cache));
}

void mm_cache_init(struct mm_cache *cache, const char *name)
{
    sync_format(cache->name, sizeof(cache->name), "%s", name);
    lay_out_slot(cache);

    const size_t cpu_bytes = mm_state.total_pages / sync_cpu_count() * MM_PAGE_SIZE;
    const size_t objects = min_size(cpu_bytes / STACK_SHARE, STACK_BYTES_MAX) / cache->stride;
    cache->stack_max = (uint32_t)max_size(min_size(objects, STACK_OBJECTS_MAX), STACK_OBJECTS_MIN);
    cache->slab_pages = choose_slab_pages(cache);

    const size_t end = mm_slab_objects(cache, cache->slab_pages) * cache->stride;
    const struct mm_cache_cpu local = {.magic = cache->magic,
                                       .bound = (uint16_t)(end * cache->magic)};
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        *mm_cache_cpu(cache, mm_cpu_of(id)) = local;
    for (unsigned node = 0; node < mm_state.node_limit; node++)
        cache->nodes[node] =
            (struct mm_cache_node){.lock = SYNC_LOCK_INIT(cache->name, SYNC_RANK_CACHE)};
}

struct mm_cache *mm_cache_of(const struct mm_page *page)
{
    const uint32_t identity = mm_slab_identity(page);
    struct mm_cache *cache = mm_state.classes;
    while (cache != NULL && cache->identity != identity)
        cache = cache->next;
    return cache;
}

struct mm_stack *mm_cache_stack(const struct mm_cache *cache, unsigned index)
{
    const unsigned cpus = sync_cpu_count();
    if (index < cpus)
        return &mm_cache_cpu(cache, mm_cpu_of(index))->stack;
    return index - cpus < mm_state.node_limit ? &cache->nodes[index - cpus].depot : NULL;
}

void mm_cache_measure(const struct mm_cache *cache, struct mm_cache_stats *stats)
{
    *stats = (struct mm_cache_stats){
        .object_size = cache->size,
        .objects_per_slab = mm_slab_objects(cache, cache->slab_pages),
        .pages_per_slab = cache->slab_pages,
    };
    __builtin_memcpy(stats->name, cache->name, sizeof(stats->name));

    size_t in_slabs = 0;
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct mm_cache_cpu *const local = mm_cache_cpu(cache, mm_cpu_of(id));
        stats->slabs += local->slabs;
        stats->pages += local->pages;
        stats->total_objects += local->objects;
        stats->cached_objects += mm_stack_count(&local->stack);
        if (local->slab != NULL)
            in_slabs += mm_slab_free_count(cache, local->slab);
    }
    for (unsigned index = 0; index < mm_state.node_limit; index++) {
        const struct mm_cache_node *const node = &cache->nodes[index];
        stats->cached_objects += mm_stack_count(&node->depot);
        stats->lock.acquired += node->lock.acquired;
        stats->lock.contended += node->lock.contended;
        for (const struct mm_page *slab = node->partial; slab != NULL; slab = slab->list.next)
            in_slabs += mm_slab_free_count(cache, slab);
    }
    stats->live_objects = stats->total_objects - stats->cached_objects - in_slabs;
    stats->waste_bytes = stats->pages * MM_PAGE_SIZE - stats->live_objects * cache->size;
}
