#include "mm/zones/search.h"

/* See mm_spend. */
#define MM_STOP_WORK  30
#define MM_FIND_WORK  150
#define MM_MIXED_WORK 1000 /* a block that zones share is cut up by its descriptors */

/* What a request may use of a node's zones. */
struct territory {
    uint64_t first_pfn, end_pfn;
    size_t total_pages;
};

static struct territory territory_of(unsigned node, const struct mm_request *request)
{
    struct territory all = {.first_pfn = UINT64_MAX};
    for (unsigned i = 0; i < 2 * mm_machine.settings.zones_per_node; i++) {
        const struct mm_zone *const zone = &mm_machine.node_zones[node][i];
        if (zone->total_pages == 0 || !mm_zone_is_allowed(request->terms, zone) ||
            zone->end_pfn <= request->first_pfn || zone->first_pfn >= request->end_pfn)
            continue;
        all.first_pfn = min_size(all.first_pfn, max_size(zone->first_pfn, request->first_pfn));
        all.end_pfn = max_size(all.end_pfn, min_size(zone->end_pfn, request->end_pfn));
        all.total_pages += zone->total_pages;
    }
    return all;
}

SYNC_NOINLINE bool mm_is_possible(const struct mm_request *request)
{
    for (unsigned i = 0; i < mm_machine.memory_nodes; i++) {
        const struct territory all = territory_of(mm_this_cpu()->node_order[i], request);
        for (struct mm_span span = mm_first_overlap(all.first_pfn, all.end_pfn);
             span.bank != NULL && all.total_pages >= request->shape.pages;
             span = mm_first_overlap(span.end, all.end_pfn)) {
            const uint64_t pfn = mm_first_start(request->shape, span.pfn);
            if (pfn < span.end && span.end - pfn >= request->shape.pages)
                return true;
        }
    }
    return false;
}

bool mm_needs_search(const struct mm_request *request)
{
    if (mm_names_frames(request))
        return false;
    for (unsigned id = 0; request->end_pfn != UINT64_MAX && id < mm_zone_count(); id++) {
        const struct mm_zone *const zone = mm_machine.zones[id];
        if (mm_zone_is_allowed(request->terms, zone) && zone->end_pfn > request->end_pfn)
            return true;
    }
    return request->shape.phase != 0 || (!mm_machine.settings.textbook &&
                                         (request->shape.pages > 1 || request->shape.align > 1));
}

/* A node's second leg overlaps its first, for the runs that cross the origin. */
static void begin_leg(struct mm_scan *scan, const struct mm_request *request)
{
    scan->node = mm_this_cpu()->node_order[scan->leg / 2];
    struct territory all = territory_of(scan->node, request);
    if (!request->claim &&
        mm_node_available_pages(scan->node, request->terms,
                                scan->moving || mm_may_use_lent(request)) < request->shape.pages)
        all.end_pfn = 0;
    else if (scan->leg % 2 == 0)
        all.first_pfn = max_size(all.first_pfn, scan->origin);
    else
        all.end_pfn = all.first_pfn < scan->origin
                          ? min_size(all.end_pfn, scan->origin + request->shape.pages - 1)
                          : 0;
    scan->leg++;
    scan->end = all.end_pfn;
    scan->rest = mm_first_overlap(all.first_pfn, all.end_pfn);
    mm_spend(MM_FIND_WORK);
}

bool mm_scan_next(struct mm_scan *scan, const struct mm_request *request)
{
    if (scan->rest.bank != NULL && scan->rest.pfn == scan->rest.end)
        scan->rest = mm_first_overlap(scan->rest.end, scan->end);
    while (scan->rest.bank == NULL) {
        if (scan->leg == 2 * mm_machine.memory_nodes)
            return false;
        begin_leg(scan, request);
    }
    struct mm_span *const part = &scan->part, in_block = mm_cut_at_block(scan->rest);
    scan->zone = mm_next_part(&in_block, part);
    const struct mm_block *const block = mm_block_at(part->bank, part->pfn);
    mm_spend(block->zone != MM_MIXED_ZONES ? MM_STOP_WORK : MM_MIXED_WORK);
    if (scan->zone->node != scan->node || !mm_zone_is_allowed(request->terms, scan->zone) ||
        (sync_load(&block->kind) == MM_KIND_LENT && !mm_may_use_lent(request)))
        scan->zone = NULL;
    scan->rest.pfn = part->end;
    return true;
}

static bool find_in_stretch(struct mm_search *search, struct mm_shape shape)
{
    const uint64_t pfn = mm_first_start(shape, search->stretch.pfn);
    if (pfn + shape.pages <= search->stretch.end)
        search->found = (struct mm_span){search->stretch.bank, pfn, pfn + shape.pages};
    return search->found.bank != NULL;
}

/* A run ends in the part's leading free frames, or lies inside it, or begins in its last ones. */
static bool find_in_part(struct mm_search *search, struct mm_shape shape)
{
    const struct mm_span part = search->scan.part;
    struct mm_span *const stretch = &search->stretch;
    const struct mm_block *const block = mm_block_at(part.bank, part.pfn);
    if (stretch->bank != part.bank || stretch->end != part.pfn)
        *stretch = (struct mm_span){part.bank, part.pfn, part.pfn};
    if (mm_block_free_pages(block) == MM_BLOCK_PAGES)
        stretch->end = part.end;
    else if (stretch->pfn != stretch->end || part.end - part.pfn != MM_BLOCK_PAGES)
        stretch->end = mm_next_frame(part, false);
    if (find_in_stretch(search, shape) || stretch->end == part.end)
        return search->found.bank != NULL;

    if (mm_block_free_pages(block) >= shape.pages) {
        mm_spend(MM_FIND_WORK);
        const uint64_t pfn = mm_find_room(part, shape);
        *stretch = (struct mm_span){part.bank, pfn, min_size(pfn + shape.pages, part.end)};
        if (find_in_stretch(search, shape))
            return true;
    }
    *stretch = (struct mm_span){part.bank, part.end - mm_count_trailing_free(part), part.end};
    return false;
}

SYNC_NOINLINE SYNC_FLATTEN bool mm_search_step(struct mm_search *search,
                                               const struct mm_request *request)
{
    if (search->found.bank != NULL) /* and was refused */
        search->found = search->stretch = (struct mm_span){0};
    while (mm_scan_next(&search->scan, request)) {
        if ((search->scan.zone != NULL && find_in_part(search, request->shape)) || !mm_has_budget())
            return true;
    }
    return false;
}
