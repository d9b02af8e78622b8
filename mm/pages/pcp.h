/* Pages for every layer above: zone fallback, with a per-CPU cache in front of each zone. */
#ifndef MM_PAGES_PCP_H
#define MM_PAGES_PCP_H

#include "mm/frames/cpu.h"
#include "mm/zones/nodes.h"

/* An allocation flag: take only what is asked for, and leave the caches alone. */
#define MM_UNCACHED 2U

#define MM_PLACEMENT_FLAGS (~0xffU) /* MM_ZONE and MM_NODE */

static inline bool mm_zone_is_allowed(unsigned flags, unsigned zone)
{
    const unsigned zone_flag = flags & MM_ZONE(0xffe);
    const unsigned node_flag = flags & MM_NODE(0xffe);
    return (zone_flag == 0 || zone_flag == MM_ZONE(zone)) &&
           (node_flag == 0 || node_flag == MM_NODE(mm_state.zones[zone].node));
}

/* Pages come and go with their state at MM_USE_NONE. Taking never reclaims, so it may fail. */
struct mm_page *mm_take_pages(struct mm_cpu *cpu, size_t n, size_t align, unsigned flags);
void mm_give_pages(struct mm_cpu *cpu, struct mm_run run);

/* The same for a block whose first page records its use and its length. */
struct mm_page *mm_take_block(struct mm_cpu *cpu, enum mm_use use, size_t n, size_t align,
                              unsigned flags);
void mm_give_block(struct mm_cpu *cpu, struct mm_page *first);

void mm_drain_page_caches(struct mm_cpu *cpu);
void mm_visit_cached_runs(const struct mm_cpu *cpu, unsigned zone, mm_run_visitor *visit,
                          void *arg);
size_t mm_count_cached_pages(const struct mm_cpu *cpu, unsigned zone);

/* The pointers that one CPU's cache of a zone has room for, and setting it up in that room. */
size_t mm_page_cache_slots(size_t zone_pages, unsigned cpus);
void mm_page_cache_init(struct mm_page_cache *cache, void **slots, size_t zone_pages,
                        unsigned cpus);

#endif
