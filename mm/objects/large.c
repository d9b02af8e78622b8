#include "mm/objects/checked.h"

#include "mm/pages/hooks.h"
#include "mm/pages/serve.h"
#include "mm/pages/supply.h"

#define MM_LARGE_BYTES_MAX ((size_t)UINT32_MAX * MM_PAGE_SIZE) /* no bank is larger */

static size_t large_pages(size_t size)
{
    return mm_pages_for(size + MM_RED_ZONE);
}

static struct mm_span span_of_large(struct mm_page *first)
{
    return mm_span_of(first, first->large.pages);
}

static void set_size(struct mm_page *first, size_t pages, size_t size)
{
    first->large.pages = pages;
    first->large.asked = size;
    first->large.bytes = pages * MM_PAGE_SIZE;
    mm_debug_large_taken(first);
}

/* The length most likely to be a hit. The longest of a bin suits every request for that bin, so a
 * bin that is in demand fills with it. */
static size_t length_at_hand(struct mm_cpu *cpu, const struct mm_request *request)
{
    const size_t n = request->shape.pages;
    const struct mm_stock *const bin =
        mm_bin_for(cpu, n, mm_mobility_for(request->shape, request->terms.mobility));
    if (bin == NULL || bin->top == NULL || request->frugal || request->shape.align != 1)
        return n;
    return bin->top->cached.items >= n ? bin->top->cached.items : mm_length_at(mm_length_index(n));
}

static void *attempt_large(struct mm_cpu *cpu, const struct mm_request *exact)
{
    struct mm_request request = *exact;
    request.shape.pages = length_at_hand(cpu, exact);
    struct mm_page *first = mm_take_pages(cpu, &request);
    if (first == NULL && request.shape.pages != exact->shape.pages) {
        request.shape = exact->shape;
        first = mm_take_pages(cpu, &request);
    }
    if (first != NULL) {
        set_size(first, request.shape.pages, exact->bytes);
        sync_store(&first->state, MM_USE_LARGE);
    }
    return first;
}

void *mm_large_alloc(size_t size, size_t align, struct mm_terms terms, bool zeroed,
                     const void *site)
{
    if (size > MM_LARGE_BYTES_MAX)
        return NULL;
    struct mm_request request = mm_request_for(large_pages(size), terms, site);
    request.bytes = size;
    /* It is the address that must be aligned, and the direct map may shift it. */
    request.shape.align = mm_pages_for(align);
    request.shape.phase = -mm_banks.direct_map_offset / MM_PAGE_SIZE & (request.shape.align - 1);
    const struct mm_page *const first = mm_serve(attempt_large, &request);
    if (first == NULL)
        return NULL;
    void *const object = mm_page_address(first);
    if (zeroed)
        __builtin_memset(object, 0, first->large.bytes);
    return object;
}

SYNC_FLATTEN void mm_large_free(struct mm_page *first, const void *site)
{
    const struct mm_section section = mm_enter(site);
    /* A swap, to catch two frees at one moment. */
    if (sync_compare_swap(&first->state, MM_USE_LARGE, MM_USE_NONE) != MM_USE_LARGE)
        sync_panic("mm: %s: object %p of kmalloc-large", MM_DOUBLE_FREE, mm_page_address(first));
    mm_debug_large_given(first);
    mm_retire_pages(section.cpu, span_of_large(first));
    mm_leave(section);
}

/* Whether each frame is free, once the runs that this CPU has lately cached there are. */
static bool clear_the_way(struct mm_cpu *cpu, struct mm_span span)
{
    while ((span.pfn = mm_next_frame(span, false)) != span.end) {
        if (mm_page_use(mm_run_of(span).first) != MM_USE_NONE || !mm_has_budget() ||
            !mm_bins_release(cpu, mm_run_of(span).first))
            return false;
    }
    return true;
}

/* Takes the frames beside an object, if they are on its node. */
static bool annex(struct mm_cpu *cpu, const struct mm_page *object, struct mm_span span,
                  struct mm_terms terms)
{
    if (span.pfn >= span.end)
        return true;
    terms.node = (uint16_t)mm_zone_of(object)->node;
    struct mm_request request = mm_request_for(span.end - span.pfn, terms, NULL);
    request = mm_request_at(&request, span);
    return span.end <= mm_bank_end(span.bank) && clear_the_way(cpu, span) &&
           mm_take_pages(cpu, &request) != NULL;
}

/* Returns the object's new length, or 0. One that grows keeps the pages that it had to spare. */
static size_t stretch(struct mm_cpu *cpu, struct mm_page *first, size_t size, struct mm_terms terms)
{
    const struct mm_span old = span_of_large(first);
    const size_t exact = large_pages(size);
    if (!mm_span_is_allowed((struct mm_span){old.bank, old.pfn, min_size(old.end, old.pfn + exact)},
                            terms))
        return 0;
    if (exact <= first->large.pages)
        return size > first->large.asked ? first->large.pages : exact;
    return annex(cpu, first, (struct mm_span){old.bank, old.end, old.pfn + exact}, terms) ? exact
                                                                                          : 0;
}

bool mm_large_resize(struct mm_page *first, size_t size, struct mm_terms terms, const void *site)
{
    if (size > MM_LARGE_BYTES_MAX)
        return false;
    mm_watch_low(site); /* as in mm_serve */
    const struct mm_section section = mm_enter(site);
    const size_t old_pages = first->large.pages, pages = stretch(section.cpu, first, size, terms);
    if (pages != 0) {
        mm_debug_large_given(first);
        set_size(first, pages, size);
        if (pages < old_pages)
            mm_give_pages(section.cpu, mm_span_of(first + pages, old_pages - pages));
    }
    mm_leave(section);
    mm_watch_low(site);
    return pages != 0;
}

/* Makes the object start lower and reach far enough, with its bytes where they were. */
static struct mm_page *widen(struct mm_cpu *cpu, struct mm_page *first, size_t pages,
                             struct mm_terms terms)
{
    const struct mm_span old = span_of_large(first);
    const uint64_t lowest = old.pfn - min_size(pages, old.pfn - old.bank->first_pfn);
    const uint64_t pfn =
        old.pfn - mm_count_trailing_free((struct mm_span){old.bank, lowest, old.pfn});
    const struct mm_span below = {old.bank, pfn, old.pfn}, above = {old.bank, old.end, pfn + pages};
    if (pfn == old.pfn || !mm_span_is_allowed(old, terms) || !annex(cpu, first, above, terms))
        return NULL;
    if (!annex(cpu, first, below, terms)) {
        if (above.pfn < above.end)
            mm_give_pages(cpu, above);
        return NULL;
    }
    mm_debug_large_given(first);
    sync_store(&first->state, MM_USE_NONE);
    struct mm_page *const widened = mm_run_of(below).first;
    widened->large.pages = max_size(old.end, above.end) - pfn;
    widened->large.asked = widened->large.bytes = widened->large.pages * MM_PAGE_SIZE;
    sync_store(&widened->state, MM_USE_LARGE);
    return widened;
}

void *mm_large_slide(struct mm_page *first, size_t size, struct mm_terms terms, const void *site)
{
    if (size > MM_LARGE_BYTES_MAX)
        return NULL;
    const size_t old_pages = first->large.pages;
    const struct mm_section section = mm_enter(site);
    struct mm_page *const widened = widen(section.cpu, first, large_pages(size), terms);
    mm_leave(section);
    if (widened == NULL)
        return NULL;
    /* Page by page, because the two places may overlap and a port need not have memmove. */
    for (size_t i = 0; i < old_pages; i++)
        __builtin_memcpy(mm_page_address(widened + i), mm_page_address(first + i), MM_PAGE_SIZE);
    mm_large_resize(widened, size, MM_NO_TERMS, site);
    return mm_page_address(widened);
}
