#include "mm/zones/search.h"

#include "mm/frames/free_map.h"

/* What a request may use of some zones. */
struct territory {
    uint64_t first_pfn, end_pfn;
    size_t total_pages, free_pages;
    uint64_t orders; /* as mm_pool.orders, of all their pools */
};

static struct territory territory_of(const struct mm_zone *zone, const struct mm_zone *end,
                                     const struct mm_need *need)
{
    struct territory all = {.first_pfn = UINT64_MAX};
    for (; zone != end; zone++) {
        if (zone->total_pages == 0 || !mm_zone_is_allowed(need->flags, zone) ||
            zone->end_pfn <= need->first_pfn || zone->first_pfn >= need->end_pfn)
            continue;
        all.first_pfn = min_size(all.first_pfn, max_size(zone->first_pfn, need->first_pfn));
        all.end_pfn = max_size(all.end_pfn, min_size(zone->end_pfn, need->end_pfn));
        all.total_pages += zone->total_pages;
        all.free_pages += sync_load64(&zone->free_pages);
        all.orders |= mm_zone_orders(zone);
    }
    return all;
}

static struct mm_span overlap(const struct mm_bank *bank, const struct territory *territory)
{
    return (struct mm_span){bank, max_size(bank->first_pfn, territory->first_pfn),
                            min_size(mm_bank_end(bank), territory->end_pfn)};
}

static bool has_room(struct mm_span span, const struct mm_need *need)
{
    const uint64_t pfn = span.pfn + ((need->phase - span.pfn) & (need->align - 1));
    return span.pfn < span.end && pfn < span.end && span.end - pfn >= need->pages;
}

bool mm_need_is_possible(const struct mm_need *need)
{
    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    for (unsigned node = 0; node < MM_MAX_NODES; node++) {
        const struct mm_zone *const zones = mm_machine.node_zones[node];
        if (zones == NULL)
            continue;
        const struct territory all =
            territory_of(zones, zones + (size_t)2 * mm_machine.shape.tier_zones, need);
        for (size_t i = 0; all.total_pages >= need->pages && i < table->count; i++) {
            if (has_room(overlap(table->bank[i], &all), need))
                return true;
        }
    }
    return false;
}

static struct mm_page *search_span(struct mm_span span, const struct mm_need *need, size_t align,
                                   unsigned flags)
{
    while ((span.pfn = mm_find_free_run(span, need->pages, align, need->phase)) < span.end) {
        const struct mm_span run = {span.bank, span.pfn, span.pfn + need->pages};
        struct mm_span barred = {span.bank, mm_allowed_end(run, flags), span.end};
        if (barred.pfn != run.end) {
            mm_cut_at_zone(&barred);
            span.pfn = barred.end;
        } else if (mm_zones_take(run)) {
            return mm_run_of(run).first;
        } else {
            span.pfn++;
        }
    }
    return NULL;
}

struct mm_page *mm_search_tier(const struct mm_zone *tier, const struct mm_need *need)
{
    /* A run that starts in the low tier may go on into the high one, which precedes it. */
    const struct territory all =
        territory_of(mm_machine.node_zones[tier->node], tier + mm_machine.shape.tier_zones, need);
    if (all.free_pages < need->pages)
        return NULL;
    /*
     * A run that crosses one zone's border and one 2 MiB border still holds a buddy block of a
     * sixteenth of its length. Only an attempt that must not fail in error looks for other runs.
     */
    const bool must_look = need->effort == MM_EFFORT_LAST && !(need->flags & MM_TRY);
    if (!must_look && all.orders < min_size(need->pages, MM_HUGE_PAGES) / 16)
        return NULL;
    const bool as_buddy = need->effort != MM_EFFORT_LAST && is_power_of_two(need->pages) &&
                          need->end_pfn == UINT64_MAX;
    const size_t align = as_buddy ? max_size(need->align, need->pages) : need->align;

    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    struct mm_page *first = NULL;
    for (size_t i = 0; first == NULL && i < table->count; i++) {
        const struct mm_span span = overlap(table->bank[i], &all);
        if (span.pfn < span.end)
            first =
                search_span(span, need, align, (need->flags & MM_ZONE_FLAGS) | MM_NODE(tier->node));
    }
    return first;
}
