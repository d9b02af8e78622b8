#include "mm/pages/supply.h"

#include "mm/pages/poison.h"

#define MM_QUARANTINE_SHARE 64 /* of the CPU's share of the memory */

static bool run_suits(const struct mm_request *request, const struct mm_page *first)
{
    if (mm_cached_length(first, request->fit.pages) != request->fit.pages)
        return false;
    if (SYNC_LIKELY(request->fit.align == 1 && request->end_pfn == UINT64_MAX &&
                    !mm_is_confined(request->terms)))
        return true;
    const uint64_t pfn = mm_bank_pfn(mm_bank_of(first), first);
    return mm_first_start(request->fit, pfn) == pfn && pfn >= request->first_pfn &&
           pfn + request->fit.pages <= request->end_pfn &&
           mm_zone_is_allowed(request->terms, mm_zone_of(first));
}

static struct mm_bin *bin_of_request(struct mm_cpu *cpu, const struct mm_request *request)
{
    return mm_bin_for(cpu, request->fit.pages,
                      mm_mobility_for(request->fit, request->terms.mobility));
}

static struct mm_page *take_hit(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_bin *const bin = bin_of_request(cpu, request);
    if (bin != NULL && SYNC_UNLIKELY(bin->stock.idle == MM_STALE))
        mm_bin_freshen(cpu, bin);
    if (bin == NULL || bin->top == NULL || !run_suits(request, bin->top))
        return NULL;
    cpu->pages.hits++;
    return mm_bin_pop(cpu, bin, request->fit.pages);
}

/* The longest length suits every request for its bin, so a bin that is in demand fills with it. */
size_t mm_length_at_hand(struct mm_cpu *cpu, const struct mm_request *request)
{
    const size_t n = request->fit.pages;
    const struct mm_bin *const bin = bin_of_request(cpu, request);
    if (bin == NULL || bin->top == NULL)
        return n;
    return mm_cached_length(bin->top, n) >= n ? mm_cached_length(bin->top, n)
                                              : mm_length_at(mm_length_index(n));
}

SYNC_NOINLINE static struct mm_page *take_miss(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_bin *const bin = bin_of_request(cpu, request);
    const size_t n = request->fit.pages;
    const bool anywhere =
        request->end_pfn == UINT64_MAX && mm_node_is_allowed(request->terms, cpu->node_order[0]);
    /* Other lengths are seldom asked for twice, and copies must be aligned as the run is. */
    const bool refills = bin != NULL && bin->top == NULL && anywhere && !request->frugal &&
                         (n <= MM_EXACT_LENGTHS || is_power_of_two(n)) &&
                         (n & (request->fit.align - 1)) == 0;
    struct mm_fetched fetched;
    if (!mm_nodes_take(cpu, request, refills ? mm_bin_batch(bin, n) / n : 1, &fetched))
        return NULL;
    MM_ASSERT(mm_first_start(request->fit, fetched.stretches[0].pfn) == fetched.stretches[0].pfn &&
              fetched.stretches[0].pfn + n <= request->end_pfn &&
              mm_zone_is_allowed(request->terms, fetched.zone));
    cpu->pages.misses++;
    if (fetched.zone->node == cpu->node_order[0]) {
        /* The bins take freed low pages only if this miss was served from a low zone. */
        if (anywhere && request->terms.zone == MM_ANYWHERE && n <= MM_EXACT_LENGTHS)
            cpu->cached_zones =
                (uint16_t)(fetched.zone->id - fetched.zone->rank + mm_machine.shape.zones_per_node);
        if (bin != NULL)
            mm_bin_refill(cpu, bin, n, &fetched);
    }
    return mm_run_of(fetched.stretches[0]).first;
}

struct mm_page *mm_take_pages(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *first = take_hit(cpu, request);
    if (first == NULL)
        first = take_miss(cpu, request);
    if (first != NULL)
        mm_debug_pages_taken((struct mm_run){first, request->fit.pages});
    return first;
}

/* NULL unless the frames are what the bin's next taker would get from a zone. */
static struct mm_bin *bin_of_span(struct mm_cpu *cpu, struct mm_span span)
{
    const size_t n = span.end - span.pfn;
    const enum mm_block_kind kind = mm_kind_at(span.bank, span.pfn);
    struct mm_bin *const bin = mm_bin_for(cpu, n, mm_kind_mobility(kind));
    if (bin == NULL || bin->stock.allowance < n || cpu->draining ||
        (kind != MM_BLOCK_POLICY && n >= MM_HUGE_PAGES))
        return NULL;
    for (uint64_t pfn = mm_huge_end(span.pfn); pfn < span.end; pfn += MM_HUGE_PAGES) {
        if (mm_kind_at(span.bank, pfn) != kind)
            return NULL;
    }
    const struct mm_zone *const zone = mm_cut_at_zone(&span);
    const bool misaligned = (span.pfn & (n - 1)) != 0 && is_power_of_two(n) &&
                            (zone->policy->self_aligned || kind != MM_BLOCK_POLICY);
    return span.end - span.pfn == n && !misaligned && zone->node == cpu->node_order[0] &&
                   zone->id < cpu->cached_zones
               ? bin
               : NULL;
}

static void put_away(struct mm_cpu *cpu, struct mm_span span)
{
    struct mm_bin *const bin = bin_of_span(cpu, span);
    if (SYNC_LIKELY(bin != NULL)) {
        mm_bin_push(cpu, bin, mm_run_of(span));
    } else {
        mm_zones_give(span);
        mm_count(&cpu->given_pages, span.end - span.pfn);
    }
}

void mm_give_pages(struct mm_cpu *cpu, struct mm_span span)
{
    mm_debug_pages_given(mm_run_of(span));
    put_away(cpu, span);
}

static void release_oldest_pages(struct mm_cpu *cpu)
{
    const struct mm_quarantined entry = mm_quarantine_release(cpu->freed_pages);
    put_away(cpu, mm_span_of(entry.memory, entry.pages));
}

void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span)
{
    /* Without page caches, a quarantine would change the policy's placement. */
    if (!HARTWOOD_DEBUG || mm_machine.shape.textbook || cpu->draining) {
        mm_give_pages(cpu, span);
        return;
    }
    struct mm_quarantine *const queue = cpu->freed_pages;
    const size_t room = mm_machine.cpu_pages / MM_QUARANTINE_SHARE;
    mm_debug_pages_given(mm_run_of(span));
    for (struct mm_span part = span; part.pfn < span.end; part.pfn = part.end) {
        part.end = span.end;
        mm_cut_at_zone(&part); /* the statistics count a run in one zone */
        const struct mm_run run = mm_run_of(part);
        while (queue->count == MM_QUARANTINE_LENGTH ||
               (queue->count != 0 && sync_load64(&queue->pages) + run.pages > room))
            release_oldest_pages(cpu);
        mm_quarantine_admit(queue, (struct mm_quarantined){run.first, run.pages});
    }
}

void mm_drain_page_quarantine(struct mm_cpu *cpu)
{
    while (mm_quarantine_count(cpu->freed_pages) != 0)
        release_oldest_pages(cpu);
}

struct mm_page *mm_take_labelled(struct mm_cpu *cpu, enum mm_use use,
                                 const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, request);
    if (first != NULL) {
        first->large.pages = request->fit.pages;
        sync_store(&first->state, use);
    }
    return first;
}

void mm_give_labelled(struct mm_cpu *cpu, struct mm_page *first)
{
    sync_store(&first->state, MM_USE_NONE);
    mm_give_pages(cpu, mm_span_of(first, first->large.pages));
}

void mm_visit_cached_runs(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg)
{
    mm_bins_visit(cpu, visit, arg);
    for (size_t i = 0; i < mm_quarantine_count(cpu->freed_pages); i++) {
        const struct mm_quarantined entry = *mm_quarantined_at(cpu->freed_pages, i);
        visit((struct mm_run){entry.memory, entry.pages}, arg);
    }
}

size_t mm_count_cached_pages(const struct mm_cpu *cpu)
{
    return mm_bins_count(cpu) + mm_quarantine_pages(cpu->freed_pages);
}

size_t mm_estimate_free_pages(void)
{
    size_t pages = 0;
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++)
        pages += sync_load64(&mm_machine.zones[id]->free_pages);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        pages += mm_count_cached_pages(mm_cpu_of(id));
    return pages;
}
