#include "tests/suite/scan.h"

#include "mm/zones/nodes.h"

int zone_of_frame(uint64_t pfn)
{
    return (int)mm_zone_of(mm_pfn_to_page(pfn))->number;
}

int node_of_frame(uint64_t pfn)
{
    return (int)mm_zone_of(mm_pfn_to_page(pfn))->node;
}

static bool is_allowed(struct wish wish, uint64_t pfn)
{
    return (wish.zone == SCAN_ANY || wish.zone == zone_of_frame(pfn)) &&
           (wish.node == SCAN_ANY || wish.node == node_of_frame(pfn));
}

uint64_t scan_for(struct frames frames, struct wish wish)
{
    const uint64_t end = min_size(frames.first_pfn + frames.count, wish.end_pfn);
    uint64_t start = max_size(frames.first_pfn, wish.first_pfn); /* of the stretch that would do */
    for (uint64_t pfn = start; pfn < end && wish.pages != 0; pfn++) {
        if (!frames.is_free[pfn - frames.first_pfn] || !is_allowed(wish, pfn))
            start = pfn + 1;
        else if (node_of_frame(pfn) != node_of_frame(start))
            start = pfn;
        if (align_up(start, wish.align) + wish.pages == pfn + 1)
            return pfn + 1 - wish.pages;
    }
    return SCAN_NONE;
}

bool scan_accepts(struct frames frames, struct wish wish, uint64_t pfn)
{
    wish.first_pfn = max_size(wish.first_pfn, pfn);
    wish.end_pfn = min_size(wish.end_pfn, pfn + wish.pages);
    return scan_for(frames, wish) == pfn;
}
