/*
 * Per-CPU page caches. Each CPU has, for each zone, a list of free single pages for each mobility,
 * and one of unmovable runs for each common length. A list that runs empty or full moves half of
 * its capacity from or to the zone, so it ends up equally far from both. One that runs empty after
 * it ran full was too short for the CPU's work, and doubles its capacity if it has slots to spare.
 * A drain undoes that, and so does the first hint.
 *
 * A movable page that is handed out again keeps its old 2 MiB block from emptying. So one from
 * outside the block that the CPU is filling goes on a list of strays, which returns to the zone.
 * Only while the CPU frees about as many as it allocates are strays used again, since the zone
 * would be slower.
 *
 * The fast path frees a page without an atomic operation, so two CPUs that free one page at once
 * may both list it. Each therefore signs mm_page.cached_by first and reads the state second. Only
 * the last signature stands, and the other CPU panics when it comes to its copy.
 */
#ifndef MM_PAGES_PCP_H
#define MM_PAGES_PCP_H

#include "mm/frames/holder.h"
#include "mm/zones/search.h"

#define MM_PCP_STRAYS (MM_HINTS + 4)
#define MM_PCP_LISTS  (MM_PCP_STRAYS + 1)
#define MM_NOT_CACHED MM_PCP_LISTS

/* A stack of first descriptors. All zeros is empty and full. */
struct mm_pcp_list {
    struct sync_u64 top; /* the first unused slot; atomic for mm_estimate_free_pages */
    struct mm_page **bottom, **limit;
    uint8_t zone, index;
    bool overflowed; /* since its last refill */
};

struct mm_pcp {
    _Alignas(SYNC_CACHE_LINE) struct mm_pcp_list lists[MM_PCP_LISTS];
    struct mm_page *filling; /* see mm_ask.filling */
    size_t last_batch;       /* the movable pages of the last refill */
    size_t near_bytes;       /* the descriptors from `filling` on that are no strays */
    bool grouped;            /* it has met a hint since its last drain */
};

/* The list for runs of n pages: the lengths of slabs, of kernel stacks and of huge pages. */
SYNC_INLINE unsigned mm_pcp_index(size_t n, unsigned mobility)
{
    if (n == 1)
        return mobility;
    if (n == MM_HUGE_PAGES)
        return MM_HINTS + 3;
    if (mobility == MM_MOBILITY_UNMOVABLE && (n == 2 || n == 4 || n == 8))
        return MM_HINTS + (unsigned)n / 4;
    return MM_NOT_CACHED;
}

/* NULL if the CPU does not cache such runs from the zone. */
SYNC_INLINE struct mm_pcp_list *mm_pcp_list(const struct mm_cpu *cpu, const struct mm_zone *zone,
                                            unsigned index)
{
    struct mm_pcp *const all = (struct mm_pcp *)(uintptr_t)sync_load64(&zone->pcp);
    if (all == NULL || index == MM_NOT_CACHED)
        return NULL;
    struct mm_pcp_list *const list = &all[cpu->sync.id].lists[index];
    return list->limit != list->bottom ? list : NULL;
}

SYNC_INLINE struct mm_page **mm_pcp_top(const struct mm_pcp_list *list)
{
    return (struct mm_page **)(uintptr_t)sync_load64(&list->top);
}

SYNC_INLINE void mm_pcp_set_top(struct mm_pcp_list *list, struct mm_page **top)
{
    sync_store64(&list->top, (uintptr_t)top);
}

SYNC_INLINE struct mm_pcp *mm_pcp_around(struct mm_pcp_list *list, unsigned index)
{
    return (struct mm_pcp *)(list - index);
}

/* Where a freed page goes that belongs on `list`, which is the one for its mobility. */
SYNC_INLINE struct mm_pcp_list *mm_pcp_sort(struct mm_pcp_list *list, unsigned mobility,
                                            const struct mm_page *page)
{
    if (mobility != MM_MOBILITY_MOVABLE)
        return list;
    struct mm_pcp *const pcp = mm_pcp_around(list, MM_MOBILITY_MOVABLE);
    const bool near = (uintptr_t)page - (uintptr_t)pcp->filling < pcp->near_bytes;
    return near ? list : &pcp->lists[MM_PCP_STRAYS];
}

/* NULL if the list is empty. */
struct mm_page *mm_pcp_pop(const struct mm_cpu *cpu, struct mm_pcp_list *list, size_t n);
void mm_pcp_push(struct mm_cpu *cpu, struct mm_pcp_list *list, struct mm_run run);

/* Fills an empty list, as far as its zone can. */
void mm_pcp_refill(struct mm_cpu *cpu, struct mm_pcp_list *list, struct mm_ask ask);

/* Points the fast path at the CPU's first zone again. */
void mm_pcp_aim(struct mm_cpu *cpu);

/* Returns whether anything was cached. */
bool mm_pcp_drain(struct mm_cpu *cpu);

void mm_pcp_visit(const struct mm_cpu *cpu, const struct mm_zone *zone, mm_run_visitor *visit,
                  void *arg);

/* In pages. Exact inside that CPU's gate or during a pause, and safe at any time. */
size_t mm_pcp_count(const struct mm_cpu *cpu, const struct mm_zone *zone);

/* The bytes that all CPUs' caches of a zone of that size need, and setting them up there. */
size_t mm_pcp_bytes(size_t zone_pages, unsigned cpus);
void mm_pcp_init(struct mm_zone *zone, void *memory, size_t zone_pages);

#endif
