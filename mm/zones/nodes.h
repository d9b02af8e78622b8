/*
 * All zones of the machine, and the order in which a request tries them.
 *
 * Devices with 32-bit addresses need the memory below 4 GiB, so it goes last. What callers know as
 * one zone is therefore two here, one on each side of that line. A node's array has its high zones
 * first and then its low ones. Without page caches all memory counts as high.
 *
 * All of this changes only in a pause.
 */
#ifndef MM_ZONES_NODES_H
#define MM_ZONES_NODES_H

#include "mm/frames/cpu.h"
#include "mm/zones/request.h"
#include "mm/zones/zone.h"

#define MM_LOW_END_PFN ((uint64_t)1 << (32 - MM_PAGE_SHIFT))
#define MM_MAX_ZONES   (2 * MM_MAX_NODES * MM_MAX_ZONES_PER_NODE)

/* The part of mm_config that added memory needs too. */
struct mm_settings {
    struct mm_zone_share shares[MM_MAX_ZONES_PER_NODE];
    unsigned zones_per_node; /* how many there are of those */
    unsigned cpus;
    bool textbook; /* no page caches */
};

struct mm_machine {
    struct mm_settings settings;
    struct sync_u32 zone_count;               /* released after `zones`, for the estimate */
    struct mm_zone *zones[MM_MAX_ZONES];      /* by id */
    struct mm_zone *node_zones[MM_MAX_NODES]; /* the node's array, or NULL */
    unsigned memory_nodes;
    size_t total_pages, metadata_bytes;
    size_t cpu_pages;     /* each CPU's share of the memory, which sizes its caches */
    size_t reserve_pages; /* for each node; see mm_set_hooks */
    unsigned added_ranges;

    _Alignas(SYNC_CACHE_LINE) struct sync_u32 reserve_turns; /* never read; see keeps_reserve */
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

static inline bool mm_node_is_allowed(struct mm_terms terms, unsigned node)
{
    return terms.node == MM_ANYWHERE || terms.node == node;
}

static inline bool mm_zone_is_allowed(struct mm_terms terms, const struct mm_zone *zone)
{
    return (terms.zone == MM_ANYWHERE || terms.zone == zone->number) &&
           mm_node_is_allowed(terms, zone->node);
}

/* Moves the leading frames of `rest` that share a zone to `part`. NULL if there are none left. */
struct mm_zone *mm_next_part(struct mm_span *rest, struct mm_span *part);

/* Whether the span lies on one node, in zones that the terms allow. */
bool mm_span_is_allowed(struct mm_span span, struct mm_terms terms);

/* As mm_zone_take_span and mm_zone_put, for frames of any zones. Both spend their work. */
bool mm_zones_take(struct mm_span span);
void mm_zones_give(struct mm_span span);

/* The rest runs inside the gate. This is the node's free pages that are not lent. */
size_t mm_node_free_pages(unsigned node);

/* How many of the node's free pages a request on these terms may have. */
size_t mm_node_available_pages(unsigned node, struct mm_terms terms, bool lent_too);

/* A hint: whether the request would be served on this node, were it the nearest. */
bool mm_node_is_willing(unsigned node, const struct mm_request *request);

/* What a request got: its run at the start of the first stretch, and runs for a bin after it. */
struct mm_fetched {
    const struct mm_zone *zone; /* that of the first stretch */
    size_t count;
    struct mm_run stretches[MM_STRETCHES];
};

/* Takes 1 to `runs` runs from the first zone that can place one. False: none can, or only out of
 * the reserve. */
bool mm_nodes_take(struct mm_cpu *cpu, const struct mm_request *request, size_t runs,
                   struct mm_fetched *fetched);

#endif
