#include "mm/pages/supply.h"

#include "mm/pages/poison.h"

#define MM_QUARANTINE_SHARE 64 /* of the CPU's share of the memory */
#define MM_UNMARK_WORK      20 /* for a packed run or a counted page; see mm_spend */

static bool run_suits(const struct mm_request *request, const struct mm_page *first)
{
    const uint64_t pfn = mm_bank_pfn(mm_bank_of(first), first);
    return mm_first_start(request->shape, pfn) == pfn && pfn >= request->first_pfn &&
           pfn + request->shape.pages <= request->end_pfn &&
           mm_zone_is_allowed(request->terms, mm_zone_of(first));
}

/* `bin` is the one for the request, or NULL. */
SYNC_NOINLINE static struct mm_page *take_from_zones(struct mm_cpu *cpu, struct mm_stock *bin,
                                                     const struct mm_request *request)
{
    const size_t n = request->shape.pages;
    const bool anywhere =
        request->end_pfn == UINT64_MAX && mm_node_is_allowed(request->terms, cpu->node_order[0]);
    /* Runs in a row are all aligned only if their length is a multiple of the alignment. */
    const bool refills = bin != NULL && bin->top == NULL && anywhere && !request->frugal &&
                         (n & (request->shape.align - 1)) == 0;
    struct mm_fetched fetched;
    if (!mm_nodes_take(cpu, request, refills ? mm_bin_batch(bin, n) : 1, &fetched))
        return NULL;
    struct mm_page *const first = fetched.stretches[0].first;
    MM_ASSERT(run_suits(request, first));
    cpu->pages.misses++;
    if (fetched.zone->node == cpu->node_order[0]) {
        /* One past the last id on the side of 4 GiB that served this miss; see struct mm_cpu. */
        if (anywhere && request->terms.zone == MM_ANYWHERE && n <= MM_EXACT_LENGTHS)
            cpu->cached_zones = (uint16_t)(fetched.zone->id - fetched.zone->rank +
                                           mm_machine.settings.zones_per_node);
        if (bin != NULL)
            mm_bin_refill(cpu, bin, n, &fetched);
    }
    return first;
}

struct mm_page *mm_take_pages(struct mm_cpu *cpu, const struct mm_request *request)
{
    const size_t n = request->shape.pages;
    struct mm_stock *const bin =
        mm_bin_for(cpu, n, mm_mobility_for(request->shape, request->terms.mobility));
    struct mm_page *first = bin != NULL ? mm_bin_top(cpu, bin, n) : NULL;
    if (first != NULL && run_suits(request, first)) {
        mm_bin_pop(cpu, bin);
        cpu->pages.hits++;
    } else {
        first = take_from_zones(cpu, bin, request);
    }
    if (first != NULL)
        mm_debug_pages_taken((struct mm_run){first, n});
    return first;
}

/* The bin for these frames, by their block's kind. NULL if they must go to their zone: they cross
 * zones or kinds, are misaligned, or lie in a zone that this CPU does not cache. */
static struct mm_stock *bin_of_span(struct mm_cpu *cpu, struct mm_span span)
{
    const size_t n = span.end - span.pfn;
    const enum mm_block_kind kind = mm_kind_at(span.bank, span.pfn);
    struct mm_stock *const bin = mm_bin_for(cpu, n, mm_kind_mobility(kind));
    if (bin == NULL || cpu->draining || (kind != MM_KIND_POLICY && n >= MM_BLOCK_PAGES))
        return NULL;
    for (uint64_t pfn = mm_block_end(span.pfn); pfn < span.end; pfn += MM_BLOCK_PAGES) {
        if (mm_kind_at(span.bank, pfn) != kind)
            return NULL;
    }
    struct mm_span part;
    const struct mm_zone *const zone = mm_next_part(&span, &part);
    const bool misaligned = (part.pfn & (n - 1)) != 0 && is_power_of_two(n) &&
                            (zone->policy->self_aligned || kind != MM_KIND_POLICY);
    return part.end == span.end && !misaligned && zone->node == cpu->node_order[0] &&
                   zone->id < cpu->cached_zones
               ? bin
               : NULL;
}

static void put_away(struct mm_cpu *cpu, struct mm_span span, struct mm_stock *bin)
{
    if (SYNC_LIKELY(bin != NULL && mm_bin_push(cpu, bin, mm_run_of(span))))
        return;
    mm_zones_give(span);
    mm_count(&cpu->given_pages, span.end - span.pfn);
}

void mm_give_pages(struct mm_cpu *cpu, struct mm_span span)
{
    mm_debug_pages_given(mm_run_of(span));
    put_away(cpu, span, bin_of_span(cpu, span));
}

void mm_return_pages(struct mm_cpu *cpu, struct mm_span span)
{
    mm_debug_pages_given(mm_run_of(span));
    put_away(cpu, span, NULL);
}

static void release_oldest_pages(struct mm_cpu *cpu)
{
    const struct mm_quarantined entry = mm_quarantine_release(cpu->freed_pages);
    const struct mm_span span = mm_span_of(entry.memory, entry.items);
    put_away(cpu, span, bin_of_span(cpu, span));
}

void mm_retire_pages(struct mm_cpu *cpu, struct mm_span span)
{
    /* Without page caches, a quarantine would change the policy's placement. */
    if (!HARTWOOD_DEBUG || mm_machine.settings.textbook) {
        mm_give_pages(cpu, span);
        return;
    }
    struct mm_quarantine *const queue = cpu->freed_pages;
    const size_t room = mm_machine.cpu_pages / MM_QUARANTINE_SHARE;
    mm_debug_pages_given(mm_run_of(span));
    /* In parts, since the statistics count each cached run in one zone. */
    for (struct mm_span part; mm_next_part(&span, &part) != NULL;) {
        const struct mm_run run = mm_run_of(part);
        while (queue->count == MM_QUARANTINE_LENGTH ||
               (queue->count != 0 && sync_load64(&queue->items) + run.pages > room))
            release_oldest_pages(cpu);
        mm_quarantine_admit(queue, (struct mm_quarantined){run.first, run.pages});
    }
}

void mm_drain_page_quarantine(struct mm_cpu *cpu)
{
    while (mm_quarantine_count(cpu->freed_pages) != 0)
        release_oldest_pages(cpu);
}

struct mm_page *mm_take_internal(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, request);
    if (first != NULL) {
        mm_set_states((struct mm_run){first, request->shape.pages}, MM_USE_INTERNAL);
        cpu->slab_pages += request->shape.pages;
    }
    return first;
}

void mm_give_internal(struct mm_cpu *cpu, struct mm_run run)
{
    mm_set_states(run, MM_USE_NONE);
    cpu->slab_pages -= run.pages;
    mm_give_pages(cpu, mm_span_of(run.first, run.pages));
}

static bool is_lent(const struct mm_page *page)
{
    return mm_kind_at(mm_bank_of(page), mm_page_to_pfn(page)) == MM_KIND_LENT;
}

SYNC_FLATTEN void *mm_take_held(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, request);
    if (first == NULL)
        return NULL;
    /* The fast path frees a run into the bin for its hint, without a look at its zones or blocks.
     * That is wrong for a run that may cross zones, and for lent frames in an unmovable bin. */
    const size_t n = request->shape.pages;
    const bool unusual = mm_names_frames(request) || n > MM_BLOCK_PAGES ||
                         (!mm_fits_in_block(request->shape) && is_lent(first));
    for (size_t done = 0; done < n; done += MM_BLOCK_PAGES) {
        const size_t pages = min_size(n - done, MM_BLOCK_PAGES);
        mm_mark_held(first + done, mm_packed_state(request->terms.mobility, pages) |
                                       (unusual ? MM_NO_FAST_FREE : 0));
    }
    return first;
}

void mm_free_held(struct mm_section *section, struct mm_span span, bool to_zones)
{
    for (;;) {
        struct mm_span freed = {span.bank, span.pfn, span.pfn};
        size_t pages;
        do {
            pages = mm_unmark_first(&span);
            freed.end += pages;
        } while (span.pfn < span.end && mm_spend(MM_UNMARK_WORK) && pages != 0);
        if (freed.pfn < freed.end && to_zones)
            mm_return_pages(section->cpu, freed);
        else if (freed.pfn < freed.end)
            mm_retire_pages(section->cpu, freed);
        if (SYNC_LIKELY(span.pfn == span.end))
            return;
        if (!mm_has_budget())
            mm_next_step(section);
    }
}

void mm_visit_cached_runs(const struct mm_cpu *cpu, mm_run_visitor *visit, void *arg)
{
    for (const struct mm_stock *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++) {
        for (struct mm_page *first = bin->top; first != NULL; first = first->cached.next)
            visit((struct mm_run){first, first->cached.items}, arg);
    }
    for (size_t i = 0; i < mm_quarantine_count(cpu->freed_pages); i++) {
        const struct mm_quarantined entry = *mm_quarantined_at(cpu->freed_pages, i);
        visit((struct mm_run){entry.memory, entry.items}, arg);
    }
}

size_t mm_count_cached_pages(const struct mm_cpu *cpu)
{
    size_t pages = mm_quarantine_items(cpu->freed_pages);
    for (const struct mm_stock *bin = cpu->bins; bin != cpu->bins + MM_BINS; bin++)
        pages += mm_stock_items(bin);
    return pages;
}

size_t mm_estimate_free_pages(void)
{
    size_t pages = 0;
    for (unsigned id = 0, zones = mm_zone_count(); id < zones; id++)
        pages += mm_zone_free_pages(mm_machine.zones[id]);
    for (unsigned id = 0; id < sync_cpu_count(); id++)
        pages += mm_count_cached_pages(mm_cpu_of(id));
    return pages;
}
