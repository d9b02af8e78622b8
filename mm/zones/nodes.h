/*
 * All zones of the machine. What callers know as one zone is two here: its memory from 4 GiB up,
 * and its memory below, which devices with 32-bit addresses need. A node's high zones form one tier
 * and its low zones the next, and a request goes tier by tier. Without page caches all memory
 * counts as high. All of this changes only in a pause.
 */
#ifndef MM_ZONES_NODES_H
#define MM_ZONES_NODES_H

#include "mm/zones/zone.h"

#define MM_LOW_END_PFN ((uint64_t)1 << (32 - MM_PAGE_SHIFT))
#define MM_MAX_ZONES   (2 * MM_MAX_NODES * MM_MAX_ZONES_PER_NODE)

/* The part of mm_config that added memory needs too. */
struct mm_shape {
    struct mm_zone_share shares[MM_MAX_ZONES_PER_NODE];
    unsigned tier_zones; /* how many there are of those */
    unsigned cpus;
    bool textbook; /* no page caches */
};

struct mm_machine {
    struct mm_shape shape;
    struct sync_u32 zone_count;               /* released after `zones`, for the estimate */
    struct mm_zone *zones[MM_MAX_ZONES];      /* by id */
    struct mm_zone *node_zones[MM_MAX_NODES]; /* the array of its two tiers, or NULL */
    unsigned memory_nodes;
    bool spares_low; /* there is memory on both sides of 4 GiB */
    size_t total_pages, metadata_bytes;
    unsigned added_ranges;
};

extern struct mm_machine mm_machine;

static inline unsigned mm_zone_count(void)
{
    return sync_load_acquire(&mm_machine.zone_count);
}

static inline struct mm_zone *mm_zone_of(const struct mm_page *page)
{
    return mm_machine.zones[page->zone];
}

/* The first zone of its tier. */
static inline const struct mm_zone *mm_tier_of(const struct mm_zone *zone)
{
    return zone - zone->rank;
}

#define MM_ZONE_FLAGS      MM_ZONE(SIZE_MAX)
#define MM_NODE_FLAGS      MM_NODE(SIZE_MAX)
#define MM_PLACEMENT_FLAGS (MM_ZONE_FLAGS | MM_NODE_FLAGS)

static inline bool mm_zone_is_allowed(unsigned flags, const struct mm_zone *zone)
{
    return ((flags & MM_ZONE_FLAGS) == 0 || (flags & MM_ZONE_FLAGS) == MM_ZONE(zone->number)) &&
           ((flags & MM_NODE_FLAGS) == 0 || (flags & MM_NODE_FLAGS) == MM_NODE(zone->node));
}

/* The zone of the span's first frame. Cuts the span short where that zone ends. */
struct mm_zone *mm_cut_at_zone(struct mm_span *span);

/* Where the span first leaves the zones that `flags` allows on its first frame's node. */
uint64_t mm_allowed_end(struct mm_span span, unsigned flags);

/* As mm_zone_take_span and mm_zone_give, for frames of any zones. */
bool mm_zones_take(struct mm_span span);
void mm_zones_give(struct mm_span span);

#endif
