#include "mm/objects/registry.h"

#include "mm/objects/red_zone.h"

/* A CPU's magazine of one cache holds at most this share of the CPU's memory, and these amounts. */
#define MAGAZINE_SHARE       512
#define MAGAZINE_BYTES_MAX   ((size_t)1 << 20)
#define MAGAZINE_OBJECTS_MAX 16384
#define MAGAZINE_OBJECTS_MIN 2

#define SLAB_PAGES_MAX 8 /* unless one object needs more */

static void lay_out_slot(struct mm_cache *cache)
{
    size_t end = align_up(cache->size, MM_HEADER_BYTES);
    if (HARTWOOD_DEBUG) {
        cache->lead = (uint32_t)align_up(MM_RED_ZONE, cache->align);
        cache->header_offset = (uint32_t)(end + MM_RED_ZONE);
        end = cache->header_offset + sizeof(struct mm_object_history) + MM_RED_ZONE;
    } else if (cache->construct != NULL) {
        cache->header_offset = (uint32_t)end; /* a free object keeps its constructed bytes */
        end += MM_HEADER_BYTES;
    }
    cache->stride = (uint32_t)align_up(end, cache->align);
    cache->magic = (uint32_t)(((uint64_t)1 << 32) / cache->stride + 1);
}

static size_t slab_waste(const struct mm_cache *cache, size_t pages)
{
    return pages * MM_PAGE_SIZE - mm_slab_objects(cache, pages) * cache->stride;
}

/*
 * For small objects, the shortest length that the page caches hold, that has room for a good part
 * of a magazine, and that wastes at most a sixteenth. Large objects need the length that fits best.
 */
static uint32_t choose_slab_pages(const struct mm_cache *cache)
{
    size_t best = mm_slab_fewest_pages(cache);
    if (best > 1) {
        for (size_t pages = best + 1; pages <= SLAB_PAGES_MAX; pages++) {
            if (slab_waste(cache, pages) * best <= slab_waste(cache, best) * pages)
                best = pages;
        }
        return (uint32_t)best;
    }
    const size_t batch = min_size(cache->magazine_max / 4, MM_BATCH_MAX);
    while (best < SLAB_PAGES_MAX && (mm_slab_objects(cache, best) < batch ||
                                     slab_waste(cache, best) > best * MM_PAGE_SIZE / 16))
        best *= 2;
    return (uint32_t)best;
}

void mm_cache_set_limits(struct mm_cache *cache)
{
    const size_t cpu_bytes = mm_machine.total_pages / sync_cpu_count() * MM_PAGE_SIZE;
    const size_t bytes = min_size(cpu_bytes / MAGAZINE_SHARE, MAGAZINE_BYTES_MAX);
    const size_t objects = min_size(bytes / cache->stride, MAGAZINE_OBJECTS_MAX);
    /* It never falls, since magazines may be full. mm_init reckons with a few pages too many. */
    cache->magazine_max =
        (uint32_t)max_size(objects, max_size(cache->magazine_max, MAGAZINE_OBJECTS_MIN));
    if (cache->slab_pages == 0)
        cache->slab_pages = choose_slab_pages(cache);
    cache->pinned_max = (uint32_t)max_size(
        cpu_bytes / MAGAZINE_SHARE / 2 / (cache->slab_pages * MM_PAGE_SIZE), MAGAZINE_OBJECTS_MIN);
}

void mm_cache_init(struct mm_cache *cache, const char *name)
{
    sync_format(cache->name, sizeof(cache->name), "%s", name);
    lay_out_slot(cache);
    mm_cache_set_limits(cache);

    const size_t end = mm_slab_objects(cache, cache->slab_pages) * cache->stride;
    const struct mm_cache_cpu local = {.magazine = mm_magazine_on(&mm_bare_floor),
                                       .magic = cache->magic,
                                       .bound = (uint32_t)(end * cache->magic)};
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        *mm_cache_cpu(cache, mm_cpu_of(id)) = local;
}

void mm_cache_add_node(struct mm_cache *cache, unsigned node, void *memory)
{
    __builtin_memset(memory, 0, mm_cache_node_bytes(mm_machine.shape.tier_zones));
    cache->nodes[node] = memory;
    cache->nodes[node]->lock = (struct sync_lock)SYNC_LOCK_INIT(cache->name, SYNC_RANK_CACHE);
}

struct mm_cache *mm_cache_of(const struct mm_page *page)
{
    const uint32_t identity = mm_slab_identity(page);
    struct mm_cache *cache = mm_caches;
    while (cache != NULL && cache->identity != identity)
        cache = cache->next;
    return cache;
}

const struct mm_stack *mm_cache_stack(const struct mm_cache *cache, unsigned index)
{
    static const struct mm_stack empty;
    const unsigned cpus = sync_cpu_count();
    if (index < cpus)
        return &mm_cache_cpu(cache, mm_cpu_of(index))->magazine;
    if (index - cpus >= MM_MAX_NODES)
        return NULL;
    return cache->nodes[index - cpus] != NULL ? &cache->nodes[index - cpus]->depot : &empty;
}

static void visit_quarantined(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    for (unsigned id = 0; HARTWOOD_DEBUG && id < sync_cpu_count(); id++) {
        const struct mm_cpu *const cpu = mm_cpu_of(id);
        for (size_t i = 0; i < cpu->freed_objects->count; i++) {
            void *const object = mm_inmate_at(cpu->freed_objects, i)->memory;
            if (mm_slab_identity(mm_address_to_page(object)) == cache->identity)
                visit(object, cpu->key, arg);
        }
    }
}

void mm_visit_cached_objects(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    const struct mm_stack *stack;
    for (unsigned index = 0; (stack = mm_cache_stack(cache, index)) != NULL; index++) {
        const uint64_t key =
            mm_key_of(index < sync_cpu_count() ? MM_PLACE_CPU_0 + index : MM_PLACE_DEPOT);
        for (void *const *item = stack->bottom; item != stack->top; item++)
            visit(*item, key, arg);
    }
    visit_quarantined(cache, visit, arg);
}

static void count_object(void *object, uint64_t key, void *count)
{
    (void)object, (void)key;
    ++*(size_t *)count;
}

void mm_cache_measure(const struct mm_cache *cache, struct mm_cache_stats *stats)
{
    *stats = (struct mm_cache_stats){
        .object_size = cache->size,
        .objects_per_slab = mm_slab_objects(cache, cache->slab_pages),
        .pages_per_slab = cache->slab_pages,
    };
    __builtin_memcpy(stats->name, cache->name, sizeof(stats->name));

    const struct mm_cache_totals totals = mm_cache_totals(cache);
    stats->slabs = totals.slabs;
    stats->pages = totals.pages;
    stats->total_objects = totals.objects;
    const struct mm_stack *stack;
    for (unsigned index = 0; (stack = mm_cache_stack(cache, index)) != NULL; index++)
        stats->cached_objects += mm_stack_count(stack);
    visit_quarantined(cache, count_object, &stats->cached_objects);
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (cache->nodes[node] != NULL) {
            stats->lock.acquired += cache->nodes[node]->lock.acquired;
            stats->lock.contended += cache->nodes[node]->lock.contended;
        }
    }
    stats->live_objects = totals.out - stats->cached_objects;
    stats->waste_bytes = stats->pages * MM_PAGE_SIZE - stats->live_objects * cache->size;
}

struct mm_cache_totals mm_cache_totals(const struct mm_cache *cache)
{
    struct mm_cache_totals sum = {0};
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct mm_cache_cpu *const local = mm_cache_cpu(cache, mm_cpu_of(id));
        sum.slabs += local->slabs;
        sum.pages += local->pages;
        sum.out += local->out;
    }
    /* A slab has the usual length or the least, so the pages tell how many there are of each. */
    const size_t least = mm_slab_fewest_pages(cache), longer_by = cache->slab_pages - least;
    const size_t usual = longer_by != 0 ? (sum.pages - sum.slabs * least) / longer_by : 0;
    sum.objects = usual * mm_slab_objects(cache, cache->slab_pages) +
                  (sum.slabs - usual) * mm_slab_objects(cache, least);
    return sum;
}
