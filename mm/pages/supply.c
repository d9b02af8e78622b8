#include "mm/pages/supply.h"

#include "mm/pages/poison.h"
#include "mm/pages/spares.h"

#define QUARANTINE_SHARE 64 /* of the memory, for all CPUs together */

static struct mm_page *take_from_zone(struct mm_cpu *cpu, struct mm_zone *zone,
                                      const struct mm_ask *ask, const struct mm_need *need)
{
    const bool cacheable = ask->align == 1 && need->effort < MM_EFFORT_SHORT;
    struct mm_pcp_list *const list =
        cacheable ? mm_pcp_list(cpu, zone, mm_pcp_index(ask->pages, ask->mobility)) : NULL;
    if (list == NULL) {
        struct mm_page *const first = mm_zone_take(zone, ask);
        cpu->pages.misses += first != NULL;
        return first;
    }
    const bool hit = mm_pcp_top(list) != list->bottom;
    if (!hit)
        mm_pcp_refill(cpu, list, *ask);
    struct mm_page *const first = mm_pcp_pop(cpu, list, ask->pages);
    if (first == NULL)
        return NULL;
    (*(hit ? &cpu->pages.hits : &cpu->pages.misses))++;
    /* The earlier zones are empty, so the fast path goes on with this one until its next miss. */
    if (ask->pages == 1 && zone->node == cpu->node_order[0] &&
        !(need->flags & MM_PLACEMENT_FLAGS) && need->end_pfn == UINT64_MAX)
        cpu->singles[ask->mobility] = list;
    return first;
}

static unsigned mobility_for(const struct mm_need *need)
{
    if (mm_machine.shape.textbook || need->pages >= MM_HUGE_PAGES || need->align > MM_HUGE_PAGES)
        return MM_MOBILITY_UNMOVABLE;
    /* The mover is never offered a run, which among movable pages would only pin their block. */
    return need->pages > 1 && (need->flags & MM_MOVABLE) ? MM_MOBILITY_RECLAIMABLE
                                                         : mm_hint_of(need->flags);
}

static struct mm_page *take_from_tier(struct mm_cpu *cpu, struct mm_zone *tier,
                                      const struct mm_need *need, bool may_search)
{
    const bool textbook = mm_machine.shape.textbook;
    struct mm_ask ask = {need->pages, need->align, mobility_for(need), MM_REACH_OWN, NULL};
    const bool frames_given = need->end_pfn - need->first_pfn == need->pages;
    bool policies_can_tell = (textbook && !frames_given) || (need->pages == 1 && need->align == 1);
    for (; ask.reach <= MM_REACH_FOREIGN; ask.reach++) {
        for (struct mm_zone *zone = tier; zone != tier + mm_machine.shape.tier_zones; zone++) {
            if (zone->total_pages == 0 || !mm_zone_is_allowed(need->flags, zone))
                continue;
            if (zone->sliver && ask.reach != MM_REACH_FOREIGN)
                continue; /* it goes last in its tier */
            if (!mm_policy_can_serve(need, zone)) {
                policies_can_tell = false;
                continue;
            }
            struct mm_page *const first = take_from_zone(cpu, zone, &ask, need);
            if (first != NULL)
                return first;
        }
        if (textbook)
            break;
        ask.reach += ask.reach == MM_REACH_OWN && ask.mobility == MM_MOBILITY_UNMOVABLE;
    }
    if (policies_can_tell || !may_search || need->effort == MM_EFFORT_QUICK)
        return NULL;
    struct mm_page *const first = mm_search_tier(tier, need);
    cpu->pages.misses += first != NULL;
    return first;
}

static bool is_half_used(const struct mm_zone *tier)
{
    size_t total = 0, free = 0;
    for (const struct mm_zone *zone = tier; zone != tier + mm_machine.shape.tier_zones; zone++) {
        total += zone->total_pages;
        free += sync_load64(&zone->free_pages);
    }
    return free <= total / 2;
}

static bool must_be_spared(const struct mm_zone *tier)
{
    return mm_machine.spares_low && tier->low && is_half_used(tier);
}

SYNC_NOINLINE static struct mm_page *take_by_distance(struct mm_cpu *cpu,
                                                      const struct mm_need *need, bool gently)
{
    struct mm_page *first = NULL;
    for (unsigned i = 0; first == NULL && i < cpu->tier_count; i++) {
        struct mm_zone *const tier = mm_machine.zones[cpu->tiers[i]];
        const unsigned node = need->flags & MM_NODE_FLAGS;
        if ((node == 0 || node == MM_NODE(tier->node)) && !(gently && must_be_spared(tier)))
            first = take_from_tier(cpu, tier, need, !gently);
    }
    return first;
}

struct mm_page *mm_take_hit(struct mm_cpu *cpu, size_t n, unsigned flags)
{
    const unsigned index = mm_pcp_index(n, mm_hint_of(flags));
    if (index == MM_NOT_CACHED)
        return NULL;
    struct mm_pcp_list *const list = n == 1 ? cpu->singles[index] : &cpu->singles[0][index];
    struct mm_page *const first = mm_pcp_pop(cpu, list, n);
    if (first != NULL)
        cpu->pages.hits++;
    return first;
}

/*
 * The first round over the tiers is gentle: it makes no search, and leaves half of the low memory.
 * So a node's low memory comes before other nodes' high memory, but cannot be used up before it.
 */
SYNC_NOINLINE struct mm_page *mm_take_pages(struct mm_cpu *cpu, const struct mm_need *need)
{
    const bool plain =
        need->align == 1 && need->end_pfn == UINT64_MAX && !(need->flags & MM_PLACEMENT_FLAGS);
    struct mm_page *first = plain ? mm_take_hit(cpu, need->pages, need->flags) : NULL;
    if (first == NULL && cpu->tier_count > 1)
        first = take_by_distance(cpu, need, true);
    if (first == NULL && !(mm_machine.spares_low && need->spare_low))
        first = take_by_distance(cpu, need, false);
    if (HARTWOOD_DEBUG && first != NULL)
        mm_debug_pages_taken((struct mm_run){first, need->pages});
    return first;
}

SYNC_NOINLINE struct mm_page *mm_take_generously(struct mm_cpu *cpu, size_t n)
{
    struct mm_zone *const tier = mm_machine.zones[cpu->tiers[0]];
    if (must_be_spared(tier))
        return NULL;
    const struct mm_ask ask = {n, 1, MM_MOBILITY_UNMOVABLE, MM_REACH_OWN, NULL};
    struct mm_page *first = NULL;
    for (unsigned i = 0; first == NULL && i < mm_machine.shape.tier_zones; i++)
        first = tier[i].sliver ? NULL : mm_zone_take(&tier[i], &ask);
    cpu->pages.misses += first != NULL;
    return first;
}

/* NULL unless the frames are what that list's next taker expects of the zone's policy. */
static struct mm_pcp_list *list_for_span(const struct mm_cpu *cpu, const struct mm_zone *zone,
                                         struct mm_span span)
{
    const size_t n = span.end - span.pfn;
    if (zone->self_aligned && (span.pfn & (n - 1)) != 0)
        return NULL;
    const unsigned mobility = sync_load(&mm_huge_of(span.bank, span.pfn)->mobility);
    if ((n != 1 && mobility != MM_MOBILITY_UNMOVABLE) ||
        (span.end > mm_huge_end(span.pfn) &&
         mobility != sync_load(&mm_huge_of(span.bank, span.end - 1)->mobility)))
        return NULL;
    return mm_pcp_list(cpu, zone, mm_pcp_index(n, mm_public_mobility(mobility)));
}

static void put_away(struct mm_cpu *cpu, struct mm_span span)
{
    struct mm_span within = span;
    const struct mm_zone *const zone = mm_cut_at_zone(&within);
    struct mm_pcp_list *const list = within.end == span.end ? list_for_span(cpu, zone, span) : NULL;
    if (list != NULL)
        mm_pcp_push(cpu, list, mm_run_of(span));
    else
        mm_zones_give(span);
}

void mm_give_pages(struct mm_cpu *cpu, struct mm_span span)
{
    if (HARTWOOD_DEBUG)
        mm_debug_pages_given(mm_run_of(span));
    put_away(cpu, span);
}

static void release_oldest_pages(struct mm_cpu *cpu)
{
    const struct mm_inmate inmate = mm_quarantine_release(cpu->freed_pages);
    put_away(cpu,
             mm_span_in(mm_bank_of(inmate.memory), (struct mm_run){inmate.memory, inmate.pages}));
}

void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span)
{
    /* Without page caches, a quarantine would change the policy's placement. */
    if (!HARTWOOD_DEBUG || mm_machine.shape.textbook) {
        mm_give_pages(cpu, span);
        return;
    }
    struct mm_quarantine *const queue = cpu->freed_pages;
    const size_t room = mm_machine.total_pages / sync_cpu_count() / QUARANTINE_SHARE;
    mm_debug_pages_given(mm_run_of(span));
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        part.end = span.end;
        mm_cut_at_zone(&part); /* the statistics count a run in one zone */
        const struct mm_run run = mm_run_of(part);
        while (queue->count == MM_QUARANTINE_LENGTH ||
               (queue->count != 0 && sync_load64(&queue->pages) + run.pages > room))
            release_oldest_pages(cpu);
        mm_quarantine_admit(queue, (struct mm_inmate){run.first, run.pages});
    }
}

struct mm_page *mm_take_block(struct mm_cpu *cpu, enum mm_use use, const struct mm_need *need)
{
    struct mm_page *const first = mm_take_pages(cpu, need);
    if (first != NULL) {
        first->large.pages = need->pages;
        sync_store(&first->state, use);
    }
    return first;
}

void mm_give_block(struct mm_cpu *cpu, struct mm_page *first)
{
    sync_store(&first->state, MM_USE_NONE);
    mm_give_pages(cpu, mm_span_in(mm_bank_of(first), (struct mm_run){first, first->large.pages}));
}

bool mm_drain_cached_pages(struct mm_cpu *cpu)
{
    const bool quarantined = HARTWOOD_DEBUG && cpu->freed_pages->count != 0;
    while (HARTWOOD_DEBUG && cpu->freed_pages->count != 0)
        release_oldest_pages(cpu);
    const bool had_spares = mm_release_spares(cpu);
    return mm_pcp_drain(cpu) || had_spares || quarantined;
}

static void visit_outside_lists(const struct mm_cpu *cpu, const struct mm_zone *zone,
                                mm_run_visitor *visit, void *arg)
{
    mm_visit_spares(cpu, zone, visit, arg);
    for (size_t i = 0; HARTWOOD_DEBUG && i < cpu->freed_pages->count; i++) {
        const struct mm_inmate inmate = *mm_inmate_at(cpu->freed_pages, i);
        if (mm_zone_of(inmate.memory) == zone)
            visit((struct mm_run){inmate.memory, inmate.pages}, arg);
    }
}

void mm_visit_cached_runs(const struct mm_cpu *cpu, const struct mm_zone *zone,
                          mm_run_visitor *visit, void *arg)
{
    mm_pcp_visit(cpu, zone, visit, arg);
    visit_outside_lists(cpu, zone, visit, arg);
}

size_t mm_count_cached_in(const struct mm_cpu *cpu, const struct mm_zone *zone)
{
    size_t pages = mm_pcp_count(cpu, zone);
    visit_outside_lists(cpu, zone, mm_sum_pages, &pages);
    return pages;
}

size_t mm_count_cached_pages(const struct mm_cpu *cpu)
{
    size_t pages = sync_load64(HARTWOOD_DEBUG ? &cpu->freed_pages->pages : &cpu->spare_pages);
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++)
        pages += mm_pcp_count(cpu, mm_machine.zones[id]);
    return pages;
}
