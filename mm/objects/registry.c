#include "mm/objects/registry.h"

#include "mm/objects/red_zone.h"

/* A magazine holds at most this share of the CPU's memory, so that all of them stay below a sixth.
 */
#define MM_MAGAZINE_SHARE       512
#define MM_MAGAZINE_BYTES_MAX   ((size_t)1 << 20) /* more would not stay in the processor's cache */
#define MM_MAGAZINE_OBJECTS_MAX 8192 /* growing copies half of them, with interrupts off */
#define MM_MAGAZINE_OBJECTS_MIN 2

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
    const size_t batch = min_size(cache->magazine_max / 4, MM_SLAB_OBJECTS);
    while (best < MM_SLAB_PAGES_MAX && (mm_slab_objects(cache, best) < batch ||
                                        slab_waste(cache, best) > best * MM_PAGE_SIZE / 16))
        best *= 2;
    return (uint32_t)best;
}

void mm_cache_set_limits(struct mm_cache *cache)
{
    const size_t bytes =
        min_size(mm_machine.cpu_pages * MM_PAGE_SIZE / MM_MAGAZINE_SHARE, MM_MAGAZINE_BYTES_MAX);
    const size_t objects = min_size(bytes / cache->stride, MM_MAGAZINE_OBJECTS_MAX);
    cache->magazine_max = (uint32_t)max_size(objects, MM_MAGAZINE_OBJECTS_MIN);
}

void mm_cache_init(struct mm_cache *cache, const char *name)
{
    sync_format(cache->name, sizeof(cache->name), "%s", name);
    lay_out_slot(cache);
    mm_cache_set_limits(cache);
    cache->slab_pages = choose_slab_pages(cache);
    cache->usual_state = cache->identity | cache->slab_pages << MM_USE_BITS;

    const size_t end = mm_slab_objects(cache, cache->slab_pages) * cache->stride;
    const struct mm_cache_cpu local = {.magic = cache->magic,
                                       .bound = (uint32_t)(end * cache->magic)};
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        *mm_cache_cpu(cache, mm_cpu_of(id), false) = *mm_cache_cpu(cache, mm_cpu_of(id), true) =
            local;
}

void mm_cache_add_node(struct mm_cache *cache, unsigned node, void *memory)
{
    __builtin_memset(memory, 0, mm_cache_node_bytes(mm_machine.shape.zones_per_node));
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

struct mm_cache **mm_named_link(uint32_t identity)
{
    struct mm_cache **link = &mm_caches[MM_SIZE_CLASSES - 1].next;
    while (*link != NULL && (*link)->identity < identity)
        link = &(*link)->next;
    return link;
}

const struct mm_magazine *mm_cache_magazine(const struct mm_cache *cache, unsigned index)
{
    const unsigned place = index / MM_SLAB_KINDS, kind = index % MM_SLAB_KINDS,
                   cpus = sync_cpu_count();
    if (place < cpus)
        return &mm_cache_cpu(cache, mm_cpu_of(place), kind != 0)->magazine;
    if (place - cpus >= mm_machine.memory_nodes)
        return NULL;
    return &cache->nodes[mm_cpu_of(0)->node_order[place - cpus]]->depots[kind].magazine;
}

static void visit_quarantined(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        const struct mm_cpu *const cpu = mm_cpu_of(id);
        for (size_t i = 0; i < mm_quarantine_count(cpu->freed_objects); i++) {
            void *const object = mm_quarantined_at(cpu->freed_objects, i)->memory;
            if (mm_slab_identity(mm_address_to_page(object)) == cache->identity)
                visit(object, cpu->key, arg);
        }
    }
}

void mm_visit_cached_objects(const struct mm_cache *cache, mm_object_visitor *visit, void *arg)
{
    const struct mm_magazine *magazine;
    for (unsigned index = 0; (magazine = mm_cache_magazine(cache, index)) != NULL; index++) {
        const unsigned place = index / MM_SLAB_KINDS;
        const uint64_t key =
            place < sync_cpu_count() ? mm_cpu_of(place)->key : mm_key_of(MM_PLACE_DEPOT);
        for (size_t depth = mm_magazine_count(magazine); depth != 0; depth--)
            visit(*(magazine->top - depth), key, arg);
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
    const struct mm_magazine *magazine;
    for (unsigned index = 0; (magazine = mm_cache_magazine(cache, index)) != NULL; index++)
        stats->cached_objects += mm_magazine_count(magazine);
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
        const struct mm_cache_cpu *const local = mm_cache_cpu(cache, mm_cpu_of(id), false);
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
