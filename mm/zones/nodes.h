/* The live allocator as a whole. Constant after mm_init, except where a field says otherwise. */
#ifndef MM_ZONES_NODES_H
#define MM_ZONES_NODES_H

#include "mm/zones/zone.h"

struct mm_state {
    struct mm_zone *zones;
    unsigned zone_count;
    unsigned node_limit;   /* one more than the highest node that has memory */
    unsigned memory_nodes; /* how many have memory */
    size_t total_pages;
    size_t metadata_bytes;

    struct mm_cache *classes; /* MM_SIZE_CLASSES of them; they open the list of all caches */
    uint64_t reclaims;        /* changed during a pause, as is that list */
};

extern struct mm_state mm_state;

static inline struct mm_zone *mm_zone_of(const struct mm_page *page)
{
    return &mm_state.zones[page->zone];
}

#endif
