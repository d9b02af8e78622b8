#include "mm/zones/search.h"

/* See mm_spend. */
#define STOP_WORK  30
#define FIND_WORK  150
#define MIXED_WORK 1000 /* a block that zones share is cut up by its descriptors */

/* What a request may use of a node's zones. */
struct territory {
    uint64_t first_pfn, end_pfn;
    size_t total_pages;
};

static struct territory territory_of(unsigned node, const struct mm_request *request)
{
    struct territory all = {.first_pfn = UINT64_MAX};
    for (unsigned i = 0; i < 2 * mm_machine.shape.ranks; i++) {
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
             span.bank != NULL && all.total_pages >= request->fit.pages;
             span = mm_first_overlap(span.end, all.end_pfn)) {
            const uint64_t pfn = mm_first_start(request->fit, span.pfn);
            if (pfn < span.end && span.end - pfn >= request->fit.pages)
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
    return request->fit.phase != 0 ||
           (!mm_machine.shape.textbook && (request->fit.pages > 1 || request->fit.align > 1));
}

/* A node's second leg overlaps its first, for the runs that cross the origin. */
static void begin_leg(struct mm_tour *tour, const struct mm_request *request)
{
    tour->node = mm_this_cpu()->node_order[tour->leg / 2];
    struct territory all = territory_of(tour->node, request);
    if (!request->claim &&
        mm_node_spare_pages(tour->node, request->terms, tour->moving || mm_may_use_lent(request)) <
            request->fit.pages)
        all.end_pfn = 0;
    else if (tour->leg % 2 == 0)
        all.first_pfn = max_size(all.first_pfn, tour->origin);
    else
        all.end_pfn = all.first_pfn < tour->origin
                          ? min_size(all.end_pfn, tour->origin + request->fit.pages - 1)
                          : 0;
    tour->leg++;
    tour->end = all.end_pfn;
    tour->rest = mm_first_overlap(all.first_pfn, all.end_pfn);
    mm_spend(FIND_WORK);
}

bool mm_tour_next(struct mm_tour *tour, const struct mm_request *request)
{
    if (tour->rest.bank != NULL && tour->rest.pfn == tour->rest.end)
        tour->rest = mm_first_overlap(tour->rest.end, tour->end);
    while (tour->rest.bank == NULL) {
        if (tour->leg == 2 * mm_machine.memory_nodes)
            return false;
        begin_leg(tour, request);
    }
    struct mm_span *const part = &tour->part;
    *part = mm_cut_at_block(tour->rest);
    const struct mm_huge *const huge = mm_huge_of(part->bank, part->pfn);
    mm_spend(huge->zone != MM_MIXED_ZONES ? STOP_WORK : MIXED_WORK);
    tour->zone = mm_cut_at_zone(part);
    if (tour->zone->node != tour->node || !mm_zone_is_allowed(request->terms, tour->zone) ||
        (sync_load(&huge->kind) == MM_BLOCK_LENT && !mm_may_use_lent(request)))
        tour->zone = NULL;
    tour->rest.pfn = part->end;
    return true;
}

static bool find_in_stretch(struct mm_search *search, struct mm_fit fit)
{
    const uint64_t pfn = mm_first_start(fit, search->stretch.pfn);
    if (pfn + fit.pages <= search->stretch.end)
        search->found = (struct mm_span){search->stretch.bank, pfn, pfn + fit.pages};
    return search->found.bank != NULL;
}

/* A run ends in the part's leading free frames, or lies inside it, or begins in its last ones. */
static bool find_in_part(struct mm_search *search, struct mm_fit fit)
{
    const struct mm_span part = search->tour.part;
    struct mm_span *const stretch = &search->stretch;
    const struct mm_huge *const huge = mm_huge_of(part.bank, part.pfn);
    if (stretch->bank != part.bank || stretch->end != part.pfn)
        *stretch = (struct mm_span){part.bank, part.pfn, part.pfn};
    if (mm_huge_free_pages(huge) == MM_HUGE_PAGES)
        stretch->end = part.end;
    else if (stretch->pfn != stretch->end || part.end - part.pfn != MM_HUGE_PAGES)
        stretch->end = mm_next_frame(part, MM_MAP_FREE, false);
    if (find_in_stretch(search, fit) || stretch->end == part.end)
        return search->found.bank != NULL;

    if (mm_may_have_room(huge, fit)) {
        mm_spend(FIND_WORK);
        const uint64_t pfn = mm_zone_find_room(search->tour.zone, part, fit);
        *stretch = (struct mm_span){part.bank, pfn, min_size(pfn + fit.pages, part.end)};
        if (find_in_stretch(search, fit))
            return true;
    }
    *stretch =
        (struct mm_span){part.bank, part.end - mm_count_trailing(part, MM_MAP_FREE), part.end};
    return false;
}

SYNC_NOINLINE SYNC_FLATTEN bool mm_search_step(struct mm_search *search,
                                               const struct mm_request *request)
{
    if (search->found.bank != NULL) /* and was refused */
        search->found = search->stretch = (struct mm_span){0};
    while (mm_tour_next(&search->tour, request)) {
        if ((search->tour.zone != NULL && find_in_part(search, request->fit)) || !mm_has_time())
            return true;
    }
    return false;
}
