#include "mm/objects/registry.h"

#include "mm/objects/red_zone.h"

/*
 * The free objects of one cache that a CPU or a depot may hold. They keep their slabs alive, so on
 * all but small machines the limit grows more slowly than the CPU's share of the memory.
 */
#define MM_STOCK_SHARE      512  /* so that all size classes together stay below a fifteenth */
#define MM_STOCK_SLOW_SHARE 4096 /* a CPU with 3 GiB then reaches MM_STOCK_MOST_BYTES */
#define MM_STOCK_BASE_BYTES                                                                        \
    ((size_t)256 << 10)                        /* the slow growth starts at 4,096 64-byte objects */
#define MM_STOCK_MOST_BYTES  ((size_t)1 << 20) /* more would not stay in the processor's cache */
#define MM_STOCK_MIN_OBJECTS 2

/* One live object keeps a whole slab, so slabs are only as long as it takes to share their cost. */
#define MM_SLAB_OBJECTS   16
#define MM_SLAB_PAGES_MAX 8 /* unless one object needs more */

struct mm_cache *mm_caches;
uint64_t mm_cache_generation;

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

static size_t stock_bytes(void)
{
    const size_t share = mm_machine.cpu_pages * MM_PAGE_SIZE;
    const size_t slowly = MM_STOCK_BASE_BYTES + share / MM_STOCK_SLOW_SHARE;
    return min_size(min_size(share / MM_STOCK_SHARE, slowly), MM_STOCK_MOST_BYTES);
}

static size_t slab_waste(const struct mm_cache *cache, size_t pages)
{
    return pages * MM_PAGE_SIZE - mm_slab_objects(cache, pages) * cache->stride;
}

/*
 * For small objects, the shortest power of two that has room for enough of them, and that
 * wastes at most a sixteenth. Large objects need the length that fits best.
 */
static uint32_t choose_slab_pages(const struct mm_cache *cache)
{
    size_t best = mm_slab_fewest_pages(cache);
    if (best > 1) {
        for (size_t pages = best + 1; pages <= MM_SLAB_PAGES_MAX; pages++) {
            if (slab_waste(cache, pages) * best <= slab_waste(cache, best) * pages)
                best = pages;
        }
        return (uint32_t)best;
    }
    /* On a small machine, a CPU's owned slab should be small beside its stock: a quarter of it. */
    const size_t enough = min_size(stock_bytes() / cache->stride / 4, MM_SLAB_OBJECTS);
    while (best < MM_SLAB_PAGES_MAX && (mm_slab_objects(cache, best) < enough ||
                                        slab_waste(cache, best) > best * MM_PAGE_SIZE / 16))
        best *= 2;
    return (uint32_t)best;
}

void mm_cache_set_limits(struct mm_cache *cache)
{
    const size_t bytes = stock_bytes();
    cache->stock_max = (uint32_t)max_size(bytes / cache->stride, MM_STOCK_MIN_OBJECTS);
    /* Scattered objects keep a slab alive each, and those too should stay within the limit. */
    const size_t slabs = bytes / (cache->slab_pages * MM_PAGE_SIZE);
    cache->stock_min =
        (uint32_t)min_size(max_size(slabs, MM_STOCK_MIN_OBJECTS), MM_LEAST_ALLOWANCE);
}

void mm_cache_init(struct mm_cache *cache, const char *name)
{
    sync_format(cache->name, sizeof(cache->name), "%s", name);
    lay_out_slot(cache);
    cache->slab_pages = choose_slab_pages(cache);
    mm_cache_set_limits(cache);
    cache->usual_state = cache->identity | cache->slab_pages << MM_DETAIL_SHIFT;

    const size_t end = mm_slab_objects(cache, cache->slab_pages) * cache->stride;
    const struct mm_cache_cpu local = {.magic = cache->magic,
                                       .bound = (uint32_t)(end * cache->magic)};
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        *mm_cache_cpu(cache, mm_cpu_of(id), false) = local;
        *mm_cache_cpu(cache, mm_cpu_of(id), true) = local;
        cache->slab_cpus[id] = (struct mm_slab_cpu){0};
    }
}

void mm_cache_add_node(struct mm_cache *cache, unsigned node, void *memory)
{
    __builtin_memset(memory, 0, mm_cache_node_bytes(mm_machine.settings.zones_per_node));
    cache->nodes[node] = memory;
    cache->nodes[node]->depot_lock = (struct sync_lock)SYNC_LOCK_INIT(cache->name, SYNC_RANK_DEPOT);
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

struct mm_cache **mm_named_link(uint32_t identity)
{
    struct mm_cache **link = &mm_caches[MM_SIZE_CLASSES - 1].next;
    while (*link != NULL && (*link)->identity < identity)
        link = &(*link)->next;
    return link;
}

const struct mm_stock *mm_cache_stock(const struct mm_cache *cache, unsigned index)
{
    const unsigned place = index / MM_SLAB_KINDS, kind = index % MM_SLAB_KINDS,
                   cpus = sync_cpu_count();
    if (place < cpus)
        return mm_close_magazine(mm_cache_cpu(cache, mm_cpu_of(place), kind != 0));
    if (place - cpus >= mm_machine.memory_nodes)
        return NULL;
    return &cache->nodes[mm_cpu_of(0)->node_order[place - cpus]]->depots[kind].stock;
}

static void visit_quarantined(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct mm_cpu *const cpu = mm_cpu_of(id);
        for (size_t i = 0; i < mm_quarantine_count(cpu->freed_objects); i++) {
            void *const object = mm_quarantined_at(cpu->freed_objects, i)->memory;
            if (mm_slab_identity(mm_address_to_page(object)) == cache->identity)
                visit(object, mm_cpu_key(cpu), arg);
        }
    }
}

void mm_visit_cached_objects(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    const struct mm_stock *stock;
    for (unsigned index = 0; (stock = mm_cache_stock(cache, index)) != NULL; index++) {
        for (const struct mm_page *page = stock->top; page != NULL; page = page->cached.next) {
            for (size_t slot = 0; slot < page->cached.items; slot++)
                visit(page->cached.slots[slot], mm_magazine_key(page), arg);
        }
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

    const struct mm_slab_cpu totals = mm_cache_totals(cache);
    stats->slabs = totals.slabs;
    stats->pages = totals.pages;
    stats->total_objects = totals.objects;
    const struct mm_stock *stock;
    for (unsigned index = 0; (stock = mm_cache_stock(cache, index)) != NULL; index++)
        stats->cached_objects += mm_stock_items(stock);
    visit_quarantined(cache, count_object, &stats->cached_objects);
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        const struct mm_cache_node *const part = cache->nodes[node];
        if (part != NULL) {
            stats->lock.acquired += part->lock.acquired + part->depot_lock.acquired;
            stats->lock.contended += part->lock.contended + part->depot_lock.contended;
        }
    }
    stats->live_objects = totals.out - stats->cached_objects;
    stats->waste_bytes = stats->pages * MM_PAGE_SIZE - stats->live_objects * cache->size;
}

struct mm_slab_cpu mm_cache_totals(const struct mm_cache *cache)
{
    struct mm_slab_cpu sum = {0};
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        sum.slabs += cache->slab_cpus[id].slabs;
        sum.pages += cache->slab_cpus[id].pages;
        sum.objects += cache->slab_cpus[id].objects;
        sum.out += cache->slab_cpus[id].out;
    }
    return sum;
}
