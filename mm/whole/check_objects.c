/* Every slab is where its word says, and every free object is in exactly one place. */
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/walk.h"
#include "mm/whole/findings.h"

/* Slabs by state. Counted once from memory and once from the caches, they must agree. */
struct census {
    size_t slabs, owned, partial, pages, objects, out;
};

static bool free_list_is_sound(const struct mm_cache *cache, const struct mm_page *slab)
{
    const char *const first = mm_slab_first_object(cache, slab);
    const uint32_t word = sync_load(&slab->slab.word);
    const size_t objects = mm_slab_objects(cache, mm_slab_pages(slab));
    size_t seen = mm_word_out(word);
    uint32_t offset = mm_word_head(word);
    for (; offset != MM_SLAB_END && seen < objects; seen++) {
        if (!mm_is_object_start(cache, slab, offset))
            return false;
        const uint64_t link = mm_read_link(cache, first + offset);
        if (!mm_link_is_sound(cache, slab, link))
            return false;
        offset = (uint32_t)link;
    }
    return offset == MM_SLAB_END && seen == objects;
}

static void check_slab(struct mm_findings *findings, struct mm_run run, struct census *census)
{
    const struct mm_page *const slab = run.first;
    const struct mm_cache *const cache = mm_cache_of(slab);
    if (cache == NULL) {
        mm_found(findings, "slab %p belongs to no cache", mm_page_address(slab));
        return;
    }
    const uint32_t word = sync_load(&slab->slab.word);
    const bool owned = (word & MM_SLAB_OWNED) != 0;
    const size_t objects = mm_slab_objects(cache, run.pages);
    census->slabs++;
    census->owned += owned;
    census->partial += !owned && mm_word_head(word) != MM_SLAB_END;
    census->pages += run.pages;
    census->objects += objects;
    census->out += mm_word_out(word);

    const char *fault = NULL;
    for (const struct mm_page *page = slab; page != slab + run.pages; page++) {
        if (sync_load(&page->state) != sync_load(&slab->state) ||
            mm_object_offset(page, mm_slab_first_object(cache, slab)) != 0)
            fault = "has a page that is not its own";
        else if (page->class_slot != mm_slab_class_slot(cache, sync_load(&slab->state)))
            fault = "has a page that leads to another size class";
    }
    if (!free_list_is_sound(cache, slab))
        fault = "has a damaged free list, or an object on it is also cached";
    else if (owned ? mm_word_head(word) == MM_SLAB_END : mm_word_out(word) == 0)
        fault = "is owned though full, or kept though empty";
    if (fault != NULL)
        mm_found(findings, "slab %p of %s %s", mm_page_address(slab), cache->name, fault);

    for (size_t i = 0; HARTWOOD_DEBUG && i < objects; i++) {
        struct mm_report report; /* not cleared: this runs for every object */
        report.length = 0;
        if (mm_debug_object_is_damaged(cache, mm_slab_first_object(cache, slab) + i * cache->stride,
                                       &report))
            mm_found(findings, "%s", report.text);
    }
}

static bool is_slab_of(const struct mm_cache *cache, const struct mm_page *slab, uint32_t owned)
{
    return mm_bank_of_page(&mm_banks, slab) != NULL && mm_slab_identity(slab) == cache->identity &&
           (sync_load(&slab->slab.word) & MM_SLAB_OWNED) == owned;
}

static void check_partial_lists(struct mm_findings *findings, const struct mm_cache *cache,
                                const struct mm_cache_node *node, struct census *census)
{
    size_t count = 0;
    bool sound = true;
    for (const struct mm_depot *depot = node->depots; depot != node->depots + MM_SLAB_KINDS;
         depot++)
        sound &= mm_magazine_count(&depot->magazine) == sync_load(&depot->count) &&
                 (depot->magazine.top == NULL || sync_load(&depot->allowance) != 0);
    for (unsigned index = 0; index < mm_partial_index(mm_machine.shape.zones_per_node, false);
         index++) {
        const struct mm_page *previous = NULL;
        const struct mm_page *slab = node->partial[index];
        for (; slab != NULL && is_slab_of(cache, slab, 0) && slab->list.previous == previous &&
               mm_partial_index(mm_zone_of(slab)->rank, mm_slab_is_reclaimable(slab)) == index;
             count++) {
            previous = slab;
            slab = slab->list.next;
        }
        sound &= slab == NULL;
    }
    if (!sound || count != sync_load(&node->partial_count))
        mm_found(findings, "%s: a partial list or a depot is damaged or miscounted", cache->name);
    census->partial += count;
}

static void check_cache(struct mm_findings *findings, const struct mm_cache *cache,
                        struct census *census)
{
    for (unsigned i = 0; i < MM_SLAB_KINDS * sync_cpu_count(); i++) {
        const unsigned id = i / MM_SLAB_KINDS;
        const struct mm_cache_cpu *const local =
            mm_cache_cpu(cache, mm_cpu_of(id), i % MM_SLAB_KINDS != 0);
        if (local->slab != NULL && !is_slab_of(cache, local->slab, MM_SLAB_OWNED))
            mm_found(findings, "%s: cpu %u uses a slab that it does not own", cache->name, id);
        census->owned += local->slab != NULL;
    }
    const struct mm_cache_totals totals = mm_cache_totals(cache);
    census->slabs += totals.slabs;
    census->pages += totals.pages;
    census->objects += totals.objects;
    census->out += totals.out;
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (cache->nodes[node] != NULL)
            check_partial_lists(findings, cache, cache->nodes[node], census);
    }
}

struct seal_pass {
    struct mm_findings *findings;
    const struct mm_cache *cache;
};

static void flip_seal(void *object, uint64_t key, void *arg)
{
    const struct seal_pass *const pass = arg;
    bool sound = mm_is_object_of(pass->cache, mm_address_to_page(object), object);
    if (sound) {
        const uint64_t header = mm_read_header(pass->cache, object);
        mm_write_header(pass->cache, object, ~header);
        sound = header == mm_seal(object, key);
    }
    if (!sound && pass->findings != NULL)
        mm_found(pass->findings, "%s: cached object %p is foreign, cached twice or overwritten",
                 pass->cache->name, object);
}

/*
 * Flips the seal of every cached object, so that one met again, there or on a free list, stands
 * out. A second call, with no `findings`, flips them back.
 */
static void flip_cached_seals(struct mm_findings *findings, const struct mm_cache *cache)
{
    mm_visit_cached_objects(cache, flip_seal, &(struct seal_pass){findings, cache});
}

void mm_check_objects(struct mm_findings *findings)
{
    struct census listed = {0};
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next) {
        check_cache(findings, cache, &listed);
        flip_cached_seals(findings, cache);
    }
    struct census found = {0};
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        if (walk.use >= MM_USE_NAMED)
            check_slab(findings, walk.run, &found);
    }
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        flip_cached_seals(NULL, cache);

    if (found.slabs != listed.slabs || found.owned != listed.owned ||
        found.partial != listed.partial || found.pages != listed.pages ||
        found.objects != listed.objects)
        mm_found(findings,
                 "memory holds %zu slabs (%zu owned, %zu partial, %zu pages, %zu objects), but the "
                 "caches know of %zu (%zu, %zu, %zu, %zu)",
                 found.slabs, found.owned, found.partial, found.pages, found.objects, listed.slabs,
                 listed.owned, listed.partial, listed.pages, listed.objects);
    else if (found.out != listed.out)
        mm_found(findings, "%zu objects are off their slabs' lists, but the caches count %zu",
                 found.out, listed.out);
}
