/* mm_check. It runs during a pause, and survives the damage that it looks for. */
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/walk.h"

#define MM_MOST_PRINTED 10

static size_t findings; /* the pause guards it */

/* Counts a broken invariant, and prints the first few. */
SYNC_PRINTF(1) static void complain(const char *format, ...)
{
    if (findings++ >= MM_MOST_PRINTED)
        return;
    char text[sizeof((struct mm_report){0}.text)];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(text, sizeof(text), format, arguments);
    va_end(arguments);
    sync_printf("mm_check: %s\n", text);
}

/* Whether its links end, and its entries add up to its items. */
static bool stock_is_sound(const struct mm_stock *stock)
{
    size_t left = mm_stock_items(stock);
    for (const struct mm_page *entry = stock->top; entry != NULL; entry = entry->cached.next) {
        if (mm_bank_of_page(&mm_banks, entry) == NULL || entry->cached.items > left ||
            (entry->cached.items == 0 && (entry != stock->top || entry->cached.next == entry)))
            return false;
        left -= entry->cached.items;
    }
    return left == 0;
}

/*
 * Every page must be in exactly one place. The check has no memory of its own, so it gives each
 * free page the state CHECKED. A walk over all pages then finds those that are lost or are in two
 * places, and takes that state away again.
 */

/* A visit to the free pages of one zone or one CPU. */
struct visit {
    const struct mm_zone *zone; /* NULL for a CPU */
    struct mm_pool census;      /* of that zone's pool, counted afresh */
    size_t pages;
};

static void check_free_page(const struct visit *visit, const struct mm_bank *bank, uint64_t pfn,
                            bool ends_chunk)
{
    struct mm_page *const page = mm_bank_page(bank, pfn);
    const char *fault = NULL;
    if (visit->zone != NULL && page->zone != visit->zone->id)
        fault = "belongs to another zone";
    else if (sync_load(&page->state) != MM_USE_NONE)
        fault = "is also in use, or is free twice";
    else if (page->free_tag != 0 && !ends_chunk)
        fault = "has a stale block tag";
    else if (mm_frame_is_free(bank, pfn) != (visit->zone != NULL))
        fault = "has the wrong bit in the free map";
    if (fault != NULL)
        complain("zone %u: %s pfn 0x%llx %s",
                 (visit->zone != NULL ? visit->zone : mm_zone_of(page))->number,
                 visit->zone != NULL ? "free" : "cached", (unsigned long long)pfn, fault);
    if (sync_load(&page->state) == MM_USE_NONE)
        sync_store(&page->state, MM_USE_CHECKED);

    struct mm_report report; /* not cleared: this runs for every page */
    report.length = 0;
    if (mm_debug_free_page_is_damaged(page, &report))
        complain("%s", report.text);
}

/* A chunk of the zone, or a cached run. */
static void check_free_run(struct mm_run run, void *arg)
{
    struct visit *const visit = arg;
    const struct mm_span span = mm_span_of(run.first, run.pages);
    for (uint64_t pfn = span.pfn; pfn < min_size(span.end, mm_bank_end(span.bank)); pfn++) {
        const bool at_end = pfn == span.pfn || pfn == span.end - 1;
        check_free_page(visit, span.bank, pfn, visit->zone != NULL && at_end);
        visit->pages++;
    }
    if (visit->zone != NULL)
        mm_pool_count(&visit->census, run, mm_order_of(run.pages), 1);
}

/* Returns how many the zone has. One that the policy has too makes its pages free twice. */
static size_t check_hinted_blocks(struct visit *visit)
{
    size_t count = 0;
    for (struct mm_span block = {0}; mm_next_block(&block);) {
        if (mm_kind_at(block.bank, block.pfn) == MM_KIND_POLICY ||
            mm_bank_page(block.bank, block.pfn)->zone != visit->zone->id)
            continue;
        count++;
        for (; (block.pfn = mm_next_frame(block, true)) < block.end; block.pfn++) {
            check_free_page(visit, block.bank, block.pfn, false);
            visit->pages++;
        }
    }
    return count;
}

static void check_zone(const struct mm_zone *zone)
{
    const struct mm_pool *const pool = &zone->pool;
    struct visit visit = {zone, .census.banks = pool->banks};
    pool->policy->visit_chunks(pool, check_free_run, &visit);
    bool agrees =
        visit.census.orders == pool->orders && visit.census.whole_blocks == pool->whole_blocks;
    for (unsigned order = 0; order < MM_ORDERS; order++)
        agrees &= visit.census.chunks[order] == pool->chunks[order];
    if (!agrees)
        complain("zone %u: a pool miscounts its free blocks", zone->number);

    size_t unlisted = check_hinted_blocks(&visit);
    for (unsigned kind = 0; kind < MM_BLOCK_KINDS; kind++)
        unlisted -= zone->blocks.of[kind].count;
    if (unlisted != 0)
        complain("the zones miscount the 2 MiB blocks of each mobility");
    if (visit.pages != mm_zone_free_pages(zone))
        complain("zone %u: counts %zu free pages, but its blocks hold %zu", zone->number,
                 mm_zone_free_pages(zone), visit.pages);
}

static void check_bins(const struct mm_cpu *cpu)
{
    bool sound = true;
    for (const struct mm_stock *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++)
        sound &= stock_is_sound(bin);
    struct visit visit = {0};
    if (sound)
        mm_visit_cached_runs(cpu, check_free_run, &visit);
    if (!sound || visit.pages != mm_count_cached_pages(cpu))
        complain("cpu %u: a page cache holds a bad pointer", cpu->sync.id);
}

static void check_free_counts(void)
{
    for (struct mm_span span = {0}; mm_next_block(&span);) {
        const struct mm_block *const block = mm_block_at(span.bank, span.pfn);
        size_t bits = 0;
        for (unsigned i = 0; i < MM_BLOCK_WORDS; i++)
            bits += count_ones(sync_load64(&block->free_map[i]));
        if (bits != mm_block_free_pages(block))
            complain("the free map and the zones disagree on the free pages");
    }
}

/* What is wrong with the ith page of the walk's stop, or NULL. */
static const char *fault_of_page(const struct mm_walk *walk, size_t i)
{
    const struct mm_page *const page = walk->run.first + i;
    const unsigned use = mm_page_use(page);
    if (walk->use == MM_USE_NONE)
        return "is lost: neither free nor in use";
    if (i != 0 && use != (walk->use >= MM_USE_NAMED ? walk->use : MM_USE_NONE))
        return "is in two places";
    if (use == MM_USE_TAIL && (page == walk->bank->pages || (mm_page_use(page - 1) != MM_USE_HEAD &&
                                                             mm_page_use(page - 1) != MM_USE_TAIL)))
        return "is in a movable run, and is not";
    if (walk->use < MM_USE_NAMED && page->class_index != 0)
        return "has a stale size class";
    if (use != MM_USE_CHECKED && mm_frame_is_free(walk->bank, mm_bank_pfn(walk->bank, page)))
        return "is in use, but in the free map";
    return use != MM_USE_CHECKED && page->free_tag != 0 ? "is in use, but has a block tag" : NULL;
}

static void check_each_page_has_one_place(void)
{
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        for (size_t i = 0; i < walk.run.pages; i++) {
            struct mm_page *const page = walk.run.first + i;
            const char *const fault = fault_of_page(&walk, i);
            if (fault != NULL)
                complain("pfn 0x%llx %s", (unsigned long long)mm_bank_pfn(walk.bank, page), fault);
            if (mm_page_use(page) == MM_USE_CHECKED)
                sync_store(&page->state, MM_USE_NONE);
        }
        struct mm_report report;
        report.length = 0;
        if (walk.use == MM_USE_LARGE && mm_debug_large_is_damaged(walk.run.first, &report))
            complain("%s", report.text);
    }
}

static void check_pages(void)
{
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        const struct mm_zone *const zone = mm_machine.zones[id];
        const char *fault = zone->policy->check(&zone->pool);
        if (fault == NULL)
            fault = mm_blocks_check(&zone->blocks, id);
        if (fault != NULL)
            complain("zone %u (%s): %s", zone->number, zone->policy->name, fault);
    }
    if (findings != 0)
        return; /* the chunks cannot be visited safely */

    for (unsigned id = 0; id < mm_zone_count(); id++)
        check_zone(mm_machine.zones[id]);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        check_bins(mm_cpu_of(id));
    check_each_page_has_one_place();
    check_free_counts();
}

/* Every slab is where its word says, and every free object is in exactly one place. */

/* Slabs by state. Counted once from memory and once from the caches, they must agree. */
struct census {
    size_t slabs, owned, partial, pages, objects, out;
};

static bool free_list_is_sound(const struct mm_cache *cache, const struct mm_page *slab)
{
    const struct mm_slots slots = mm_slots_of(cache, slab);
    const uint32_t word = sync_load(&slab->slab.word);
    size_t seen = mm_word_out(word);
    uint64_t link = mm_word_head(word);
    for (; mm_is_object_start(&slots, link) && seen < slots.count; seen++)
        link = mm_read_link(slots.header_offset, slots.first + link);
    return link == MM_SLAB_END && seen == slots.count;
}

static void check_slab(struct mm_run run, struct census *census)
{
    const struct mm_page *const slab = run.first;
    const struct mm_cache *const cache = mm_cache_of(slab);
    if (cache == NULL) {
        complain("slab %p belongs to no cache", mm_page_address(slab));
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
        else if (page->class_index != mm_slab_class_index(cache, sync_load(&slab->state)))
            fault = "has a page that leads to another size class";
    }
    if (!free_list_is_sound(cache, slab))
        fault = "has a damaged free list, or an object on it is also cached";
    else if (owned ? mm_word_head(word) == MM_SLAB_END : mm_word_out(word) == 0)
        fault = "is owned though full, or kept though empty";
    if (fault != NULL)
        complain("slab %p of %s %s", mm_page_address(slab), cache->name, fault);

    for (size_t i = 0; HARTWOOD_DEBUG && i < objects; i++) {
        struct mm_report report; /* not cleared: this runs for every object */
        report.length = 0;
        if (mm_debug_object_is_damaged(cache, mm_slab_first_object(cache, slab) + i * cache->stride,
                                       &report))
            complain("%s", report.text);
    }
}

static bool is_slab_of(const struct mm_cache *cache, const struct mm_page *slab, uint32_t owned)
{
    return mm_bank_of_page(&mm_banks, slab) != NULL && mm_slab_identity(slab) == cache->identity &&
           (sync_load(&slab->slab.word) & MM_SLAB_OWNED) == owned;
}

static void check_partial_lists(const struct mm_cache *cache, const struct mm_cache_node *node,
                                struct census *census)
{
    size_t count = 0;
    bool sound = true;
    for (unsigned index = 0; index < mm_partial_index(mm_machine.settings.zones_per_node, false);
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
        complain("%s: a partial list is damaged or miscounted", cache->name);
    census->partial += count;
}

static void check_cache(const struct mm_cache *cache, struct census *census)
{
    for (unsigned i = 0; i < MM_SLAB_KINDS * sync_cpu_count(); i++) {
        const unsigned id = i / MM_SLAB_KINDS;
        const struct mm_page *const slab = cache->slab_cpus[id].owned[i % MM_SLAB_KINDS];
        if (slab != NULL && !is_slab_of(cache, slab, MM_SLAB_OWNED))
            complain("%s: cpu %u uses a slab that it does not own", cache->name, id);
        census->owned += slab != NULL;
    }
    const struct mm_slab_cpu totals = mm_cache_totals(cache);
    census->slabs += totals.slabs;
    census->pages += totals.pages;
    census->objects += totals.objects;
    census->out += totals.out;
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        if (cache->nodes[node] != NULL)
            check_partial_lists(cache, cache->nodes[node], census);
    }
}

static bool stocks_are_sound(const struct mm_cache *cache)
{
    const struct mm_stock *stock;
    unsigned index = 0;
    while ((stock = mm_cache_stock(cache, index)) != NULL && stock_is_sound(stock))
        index++;
    return stock == NULL;
}

struct seal_pass {
    const struct mm_cache *cache;
    bool reports;
};

static void flip_seal(void *object, uint64_t key, void *arg)
{
    const struct seal_pass *const pass = arg;
    bool sound = mm_is_object_of(pass->cache, mm_address_to_page(object), object);
    if (sound) {
        const uint64_t header = mm_read_header(pass->cache->header_offset, object);
        mm_write_header(pass->cache->header_offset, object, ~header);
        sound = header == mm_seal(object, key);
    }
    if (!sound && pass->reports)
        complain("%s: cached object %p is foreign, cached twice or overwritten", pass->cache->name,
                 object);
}

/*
 * Flips the seal of every cached object, so that one met again, there or on a free list, stands
 * out. A second call, which does not report, flips them back.
 */
static void flip_cached_seals(const struct mm_cache *cache, bool reports)
{
    mm_visit_cached_objects(cache, flip_seal, &(struct seal_pass){cache, reports});
}

static void check_objects(void)
{
    struct census listed = {0};
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next) {
        check_cache(cache, &listed);
        if (!stocks_are_sound(cache)) {
            complain("%s: a stock of magazines is damaged or miscounted", cache->name);
            return; /* its objects cannot be visited safely */
        }
    }
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        flip_cached_seals(cache, true);
    struct census found = {0};
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        if (walk.use >= MM_USE_NAMED)
            check_slab(walk.run, &found);
    }
    for (const struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        flip_cached_seals(cache, false);

    if (found.slabs != listed.slabs || found.owned != listed.owned ||
        found.partial != listed.partial || found.pages != listed.pages ||
        found.objects != listed.objects)
        complain("memory holds %zu slabs (%zu owned, %zu partial, %zu pages, %zu objects), but the "
                 "caches know of %zu (%zu, %zu, %zu, %zu)",
                 found.slabs, found.owned, found.partial, found.pages, found.objects, listed.slabs,
                 listed.owned, listed.partial, listed.pages, listed.objects);
    else if (found.out != listed.out)
        complain("%zu objects are off their slabs' lists, but the caches count %zu", found.out,
                 listed.out);
}

bool mm_check(void)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    findings = 0;
    check_pages();
    check_objects();
    const size_t count = findings;
    mm_resume(pause);
    if (count > MM_MOST_PRINTED)
        sync_printf("mm_check: and %zu more\n", count - MM_MOST_PRINTED);
    return count == 0;
}
