/* Debug builds: what is allocated now, by call site. */
#include "mm/frames/holder.h"
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/walk.h"

#define MM_MAX_SITES 64

struct leak {
    const void *site;
    const char *kind; /* a cache's name, or one of the three below */
    size_t count, bytes;
};

static const char pages_kind[] = "pages";
static const char large_kind[] = "kmalloc-large";
static const char cache_kind[] = "caches";

/* The last entry sums up the sites for which there was no room. */
struct leaks {
    struct leak entry[MM_MAX_SITES + 1];
    size_t sites;
};

static void note(struct leaks *leaks, const void *site, const char *kind, size_t count,
                 size_t bytes)
{
    struct leak *leak = leaks->entry;
    while (leak != leaks->entry + leaks->sites && (leak->site != site || leak->kind != kind))
        leak++;
    if (leak == leaks->entry + leaks->sites && leaks->sites < MM_MAX_SITES) {
        *leak = (struct leak){.site = site, .kind = kind};
        leaks->sites++;
    }
    leak->count += count;
    leak->bytes += bytes;
}

static void note_slab(struct leaks *leaks, struct mm_run slab)
{
    const struct mm_cache *const cache = mm_cache_of(slab.first);
    const char *const first = mm_slab_first_object(cache, slab.first);
    for (size_t i = 0; i < mm_slab_objects(cache, slab.pages); i++) {
        const struct mm_object_history history =
            mm_object_history(cache, first + i * cache->stride);
        if (history.size.value != 0)
            note(leaks, history.allocated.site, cache->name, 1, history.size.value);
    }
}

static void collect(struct leaks *leaks)
{
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        const struct mm_page *const page = walk.run.first;
        const void *const site = mm_page_history(page)->allocated.site;
        if (walk.use >= MM_USE_NAMED)
            note_slab(leaks, walk.run);
        else if (walk.use == MM_USE_LARGE)
            note(leaks, site, large_kind, 1, page->large.bytes);
        else if (mm_is_held(sync_load(&page->state)))
            note(leaks, site, pages_kind, walk.run.pages, walk.run.pages * MM_PAGE_SIZE);
    }
    const struct mm_cache *named = mm_caches[MM_SIZE_CLASSES - 1].next;
    for (; named != NULL; named = named->next) {
        const struct mm_page *const first = mm_address_to_page(named);
        note(leaks, mm_page_history(first)->allocated.site, cache_kind, 1,
             mm_named_cache_pages() * MM_PAGE_SIZE);
    }
}

/* Largest first. Empties the table. */
static size_t print(struct leaks *leaks)
{
    const struct leak others = leaks->entry[MM_MAX_SITES];
    size_t total = others.count;
    while (leaks->sites != 0) {
        struct leak *largest = leaks->entry;
        for (size_t i = 1; i < leaks->sites; i++) {
            if (leaks->entry[i].bytes > largest->bytes)
                largest = &leaks->entry[i];
        }
        sync_printf("mm: leak: %zu bytes in %zu of %s, allocated at [<%p>]\n", largest->bytes,
                    largest->count, largest->kind, largest->site);
        total += largest->count;
        *largest = leaks->entry[--leaks->sites];
    }
    if (others.count != 0)
        sync_printf("mm: leak: %zu bytes in %zu more, allocated at other places\n", others.bytes,
                    others.count);
    return total;
}

size_t mm_report_leaks(void)
{
    if (!HARTWOOD_DEBUG)
        return 0;
    struct leaks leaks = {0};
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    collect(&leaks);
    const size_t total = print(&leaks);
    mm_resume(pause);
    return total;
}
