#include "mm/zones/nodes.h"

struct mm_machine mm_machine;

/* The block's record spares a look at a descriptor, which for a huge page is a cache miss. */
static unsigned zone_id_at(const struct mm_bank *bank, uint64_t pfn)
{
    const uint32_t id = mm_block_at(bank, pfn)->zone;
    return id != MM_MIXED_ZONES ? id : mm_bank_page(bank, pfn)->zone;
}

struct mm_zone *mm_next_part(struct mm_span *rest, struct mm_span *part)
{
    *part = *rest;
    if (rest->pfn >= rest->end)
        return NULL;
    const unsigned id = zone_id_at(rest->bank, rest->pfn);
    uint64_t pfn = rest->pfn;
    do {
        const uint64_t end = min_size(rest->end, mm_block_end(pfn));
        if (SYNC_LIKELY(mm_block_at(rest->bank, pfn)->zone == id))
            pfn = end;
        while (pfn < end && mm_bank_page(rest->bank, pfn)->zone == id)
            pfn++;
    } while (pfn < rest->end && zone_id_at(rest->bank, pfn) == id);
    part->end = rest->pfn = pfn;
    return mm_machine.zones[id];
}

bool mm_span_is_allowed(struct mm_span span, struct mm_terms terms)
{
    struct mm_span part;
    for (const struct mm_zone *zone; (zone = mm_next_part(&span, &part)) != NULL;) {
        if (!mm_zone_is_allowed(terms, zone))
            return false;
        terms.node = (uint16_t)zone->node;
    }
    return true;
}

SYNC_NOINLINE SYNC_FLATTEN void mm_zones_give(struct mm_span span)
{
    struct mm_span part;
    for (struct mm_zone *zone; (zone = mm_next_part(&span, &part)) != NULL;) {
        sync_lock(&zone->lock);
        mm_zone_put(zone, part);
        sync_unlock(&zone->lock);
    }
}

/* One lock at a time, so another CPU may win a later part; the earlier ones then go back. */
bool mm_zones_take(struct mm_span span)
{
    struct mm_span rest = span, part;
    for (struct mm_zone *zone; (zone = mm_next_part(&rest, &part)) != NULL;) {
        if (!mm_zone_take_span(zone, part)) {
            mm_zones_give((struct mm_span){span.bank, span.pfn, part.pfn});
            return false;
        }
    }
    return true;
}

/* The free pages of some of a node's zones. */
static size_t sum_free(const struct mm_zone *zones, unsigned count, bool lent_too)
{
    size_t pages = 0;
    for (unsigned i = 0; i < count; i++)
        pages += lent_too ? mm_zone_free_pages(&zones[i]) : sync_load64(&zones[i].free_pages);
    return pages;
}

size_t mm_node_free_pages(unsigned node)
{
    return sum_free(mm_machine.node_zones[node], 2 * mm_machine.settings.zones_per_node, false);
}

static size_t reserve_for(struct mm_terms terms)
{
    return terms.takes_reserve ? 0 : mm_machine.reserve_pages;
}

size_t mm_node_available_pages(unsigned node, struct mm_terms terms, bool lent_too)
{
    const size_t free =
        sum_free(mm_machine.node_zones[node], 2 * mm_machine.settings.zones_per_node, lent_too);
    return free - min_size(free, min_size(mm_node_free_pages(node), reserve_for(terms)));
}

/*
 * The first round over the nodes leaves half of each one's low memory. So a node's low memory comes
 * before other nodes' high memory, but cannot be used up before it.
 */
static bool is_held_back(const struct mm_zone *low_zones)
{
    size_t total = 0;
    for (unsigned rank = 0; rank < mm_machine.settings.zones_per_node; rank++)
        total += low_zones[rank].total_pages;
    const struct mm_bank_table *const banks = mm_bank_table(&mm_banks);
    return mm_bank_end(banks->bank[banks->count - 1]) > MM_LOW_END_PFN &&
           sum_free(low_zones, mm_machine.settings.zones_per_node, true) <= total / 2;
}

bool mm_node_is_willing(unsigned node, const struct mm_request *request)
{
    const struct mm_zone *const zones = mm_machine.node_zones[node];
    const unsigned ranks = mm_machine.settings.zones_per_node;
    return mm_node_available_pages(node, request->terms, false) >= request->shape.pages &&
           (sum_free(zones, ranks, false) >= request->shape.pages || !is_held_back(zones + ranks));
}

/*
 * For each mobility, the sources from best to worst. A movable run can leave, so it never seizes
 * a block. Any other marks the hinted block that it spoils as seized, and later ones go there
 * first.
 */
struct sources {
    unsigned count;
    struct mm_source source[7];
};

static const struct sources sources_by_mobility[MM_HINTS] = {
    [MM_MOBILITY_UNMOVABLE] = {4,
                               {{.kind = MM_KIND_POLICY},
                                {.kind = MM_KIND_SEIZED, .choice = MM_ANY_GAP},
                                {.kind = MM_KIND_RECLAIMABLE, .choice = MM_SEIZE},
                                {.kind = MM_KIND_MOVABLE, .choice = MM_SEIZE}}},
    [MM_MOBILITY_MOVABLE] = {7,
                             {{.kind = MM_KIND_MOVABLE, .choice = MM_FILL},
                              {.kind = MM_KIND_LENT, .choice = MM_ANY_GAP},
                              {.kind = MM_KIND_MOVABLE, .choice = MM_FRESH},
                              {.kind = MM_KIND_MOVABLE, .choice = MM_ANY_GAP},
                              {.kind = MM_KIND_SEIZED, .choice = MM_ANY_GAP},
                              {.kind = MM_KIND_RECLAIMABLE, .choice = MM_ANY_GAP},
                              {.kind = MM_KIND_POLICY}}},
    [MM_MOBILITY_RECLAIMABLE] = {6,
                                 {{.kind = MM_KIND_RECLAIMABLE, .choice = MM_FILL},
                                  {.kind = MM_KIND_RECLAIMABLE, .choice = MM_FRESH},
                                  {.kind = MM_KIND_RECLAIMABLE, .choice = MM_ANY_GAP},
                                  {.kind = MM_KIND_SEIZED, .choice = MM_ANY_GAP},
                                  {.kind = MM_KIND_POLICY},
                                  {.kind = MM_KIND_MOVABLE, .choice = MM_SEIZE}}},
};

/* For whole blocks, and for every run without page caches. */
static const struct sources plain_sources = {
    2, {{.kind = MM_KIND_POLICY}, {.kind = MM_KIND_LENT, .choice = MM_ANY_GAP}}};

/*
 * A run in a hinted block is aligned to its length, as in a buddy zone, if that is a power of two.
 * So is a run of 2 MiB while memory is not short, since it then spoils one block and not two.
 */
static struct mm_shape shape_in(struct mm_source source, const struct mm_request *request)
{
    const bool is_huge =
        request->shape.pages == MM_BLOCK_PAGES && !request->frugal && !mm_machine.settings.textbook;
    struct mm_shape shape = request->shape;
    if (source.kind != MM_KIND_POLICY || is_huge)
        shape.align = mm_buddy_align(request);
    return shape;
}

/* Tries each source in all of a node's high or low zones before the next. */
static bool take_from_side(struct mm_zone *zones, const struct mm_request *request, size_t runs,
                           bool only_lent, struct mm_fetched *fetched)
{
    unsigned usable = 0; /* a bit for each zone of which any run would do */
    for (unsigned rank = 0; rank < mm_machine.settings.zones_per_node; rank++) {
        const struct mm_zone *const zone = &zones[rank];
        if (mm_zone_free_pages(zone) >= request->shape.pages && zone->end_pfn <= request->end_pfn &&
            mm_zone_is_allowed(request->terms, zone))
            usable |= 1U << rank;
    }
    const bool plain = mm_machine.settings.textbook || !mm_fits_in_block(request->shape);
    const struct sources *const sources =
        plain ? &plain_sources : &sources_by_mobility[request->terms.mobility];
    for (unsigned i = 0; usable != 0 && i < sources->count; i++) {
        const struct mm_source source = sources->source[i];
        if (source.kind != MM_KIND_LENT
                ? only_lent
                : !mm_asks_movable(request) || request->shape.align > MM_BLOCK_PAGES)
            continue;
        /* Whole blocks share their bin with unmovable ones, which lent frames must not join. */
        const size_t wanted = plain && source.kind == MM_KIND_LENT ? 1 : runs;
        for (unsigned rank = 0; usable >> rank != 0; rank++) {
            fetched->zone = &zones[rank];
            if ((usable >> rank & 1) != 0 &&
                (fetched->count = mm_zone_take(&zones[rank], source, shape_in(source, request),
                                               wanted, fetched->stretches)) != 0)
                return true;
        }
    }
    return false;
}

static bool take_from_node(unsigned node, const struct mm_request *request, size_t runs,
                           bool hold_back_low, struct mm_fetched *fetched)
{
    bool only_lent = false;
    if (mm_machine.reserve_pages != 0) {
        /* A batch never dips into the reserve, whatever the terms. */
        const size_t free = mm_node_free_pages(node), pages = request->shape.pages;
        const size_t above = free - min_size(free, mm_machine.reserve_pages);
        runs = max_size(min_size(runs, above / pages), 1);
        /* Lent frames are no part of the reserve, so a node that is down to it still has those. */
        only_lent = free < reserve_for(request->terms) + pages;
    }
    const unsigned ranks = mm_machine.settings.zones_per_node;
    struct mm_zone *const high = mm_machine.node_zones[node], *const low = high + ranks;
    for (struct mm_zone *side = high; !take_from_side(side, request, runs, only_lent, fetched);
         side = low) {
        if (side == low || (hold_back_low && is_held_back(low)))
            return false;
        /* A request that names a zone must not leave low pages in a bin for those that do not. */
        if (request->terms.zone != MM_ANYWHERE && low->id >= mm_this_cpu()->cached_zones)
            runs = 1;
    }
    return true;
}

static bool take_by_distance(const struct mm_cpu *cpu, const struct mm_request *request,
                             size_t runs, struct mm_fetched *fetched)
{
    /* Round 0 leaves half of each node's low memory. A machine with one node needs only round 1. */
    const unsigned nodes = mm_machine.memory_nodes;
    for (unsigned round = nodes == 1; request->shape.phase == 0 && round < 2; round++) {
        for (unsigned i = 0; i < nodes; i++) {
            const unsigned node = cpu->node_order[i];
            if (mm_node_is_allowed(request->terms, node) &&
                take_from_node(node, request, i == 0 ? runs : 1, round == 0, fetched))
                return true;
        }
    }
    return false;
}

static size_t count_lent(struct mm_span span)
{
    size_t lent = 0;
    for (; span.pfn < span.end; span.pfn = mm_block_end(span.pfn))
        lent += mm_kind_at(span.bank, span.pfn) == MM_KIND_LENT
                    ? mm_cut_at_block(span).end - span.pfn
                    : 0;
    return lent;
}

SYNC_NOINLINE static bool take_named_frames(const struct mm_request *request,
                                            struct mm_fetched *fetched)
{
    const struct mm_span span = {mm_bank_of_pfn(&mm_banks, request->first_pfn), request->first_pfn,
                                 request->end_pfn};
    if (span.bank == NULL || span.end > mm_bank_end(span.bank) ||
        mm_first_start(request->shape, span.pfn) != span.pfn ||
        !mm_span_is_allowed(span, request->terms) ||
        (!mm_may_use_lent(request) && count_lent(span) != 0))
        return false;
    fetched->zone = mm_zone_of(mm_run_of(span).first);
    fetched->count = 1;
    fetched->stretches[0] = mm_run_of(span);
    return mm_node_available_pages(fetched->zone->node, request->terms, mm_may_use_lent(request)) >=
               request->shape.pages &&
           mm_zones_take(span);
}

/* Two CPUs may both have seen room above the reserve. So each looks again, after an atomic add
 * that orders the two: the later one sees what both took. */
SYNC_NOINLINE static bool keeps_reserve(struct mm_cpu *cpu, const struct mm_request *request,
                                        const struct mm_fetched *fetched)
{
    sync_fetch_add(&mm_machine.reserve_turns, 1);
    if (mm_node_free_pages(fetched->zone->node) >= mm_machine.reserve_pages ||
        count_lent(mm_span_of(fetched->stretches[0].first, request->shape.pages)) >=
            request->shape.pages)
        return true;
    if (request->terms.takes_reserve) {
        cpu->reserve_uses++;
        return true;
    }
    for (size_t i = 0; i < fetched->count; i++)
        mm_zones_give(mm_span_of(fetched->stretches[i].first, fetched->stretches[i].pages));
    return false;
}

SYNC_FLATTEN bool mm_nodes_take(struct mm_cpu *cpu, const struct mm_request *request, size_t runs,
                                struct mm_fetched *fetched)
{
    const bool taken = mm_names_frames(request) ? take_named_frames(request, fetched)
                                                : take_by_distance(cpu, request, runs, fetched);
    return taken && (mm_machine.reserve_pages == 0 || keeps_reserve(cpu, request, fetched));
}
