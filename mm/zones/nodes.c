#include "mm/zones/nodes.h"

struct mm_machine mm_machine;

/* The block's record spares a look at a descriptor, which for a huge page is a cache miss. */
static unsigned zone_id_at(const struct mm_bank *bank, uint64_t pfn)
{
    const uint32_t id = mm_huge_of(bank, pfn)->zone;
    return id != MM_MIXED_ZONES ? id : mm_bank_page(bank, pfn)->zone;
}

struct mm_zone *mm_cut_at_zone(struct mm_span *span)
{
    const uint32_t whole = mm_huge_of(span->bank, span->pfn)->zone;
    if (SYNC_LIKELY(whole != MM_MIXED_ZONES && span->end <= mm_huge_end(span->pfn)))
        return mm_machine.zones[whole];
    const unsigned id = zone_id_at(span->bank, span->pfn);
    uint64_t pfn = span->pfn;
    while (pfn < span->end && zone_id_at(span->bank, pfn) == id)
        pfn = mm_huge_of(span->bank, pfn)->zone == id ? mm_huge_end(pfn) : pfn + 1;
    span->end = min_size(span->end, pfn);
    return mm_machine.zones[id];
}

uint64_t mm_allowed_end(struct mm_span span, unsigned flags)
{
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        part.end = span.end;
        const struct mm_zone *const zone = mm_cut_at_zone(&part);
        if (!mm_zone_is_allowed(flags, zone))
            return part.pfn;
        flags |= MM_NODE(zone->node);
    }
    return span.end;
}

SYNC_NOINLINE void mm_zones_give(struct mm_span span)
{
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        part.end = span.end;
        struct mm_zone *const zone = mm_cut_at_zone(&part);
        mm_zone_give(zone, part);
    }
}

/* One lock at a time, so another CPU may win a later part; the earlier ones then go back. */
bool mm_zones_take(struct mm_span span)
{
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        part.end = span.end;
        struct mm_zone *const zone = mm_cut_at_zone(&part);
        if (!mm_zone_take_span(zone, part)) {
            mm_zones_give((struct mm_span){span.bank, span.pfn, part.pfn});
            return false;
        }
    }
    return true;
}
