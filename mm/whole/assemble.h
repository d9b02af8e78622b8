/* What start-up and added memory share: a node's tables, and dealing pages out to its zones. */
#ifndef MM_WHOLE_ASSEMBLE_H
#define MM_WHOLE_ASSEMBLE_H

#include "mm/zones/nodes.h"

/* Memory for tables. A dry run only learns how much they need, and touches nothing. */
struct mm_arena {
    uintptr_t next;
    bool dry;
};

void *mm_carve(struct mm_arena *arena, size_t bytes);

/* Creates a node's zones and its parts of the size classes. */
void mm_create_node(struct mm_arena *arena, const struct mm_settings *settings, unsigned node);

/*
 * Deals frames out to a node's zones, which fill up in order to their shares of `node_pages`. A
 * zone's part ends at a multiple of `grain`, even if that takes it past its share.
 */
void mm_deal(unsigned node, struct mm_span span, size_t node_pages, size_t grain);

size_t mm_node_pages(unsigned node);

/* Remembers the distances between nodes; NULL makes them all equal. */
void mm_set_distances(const uint8_t (*distances)[MM_MAX_NODES]);

/* Works out each CPU's order of nodes and the limits of its caches, once the zones have memory. */
void mm_order_fallbacks(void);

#endif
