#include "mm/objects/large.h"

#include "mm/frames/free_map.h"
#include "mm/pages/request.h"
#include "mm/pages/spares.h"
#include "mm/pages/supply.h"

#define LARGE_BYTES_MAX ((size_t)UINT32_MAX * MM_PAGE_SIZE) /* no bank is larger */

static size_t large_pages(size_t size)
{
    return mm_pages_for(size + (HARTWOOD_DEBUG ? MM_RED_ZONE : 0));
}

static struct mm_span span_of_large(struct mm_page *first)
{
    return mm_span_in(mm_bank_of(first), (struct mm_run){first, first->large.pages});
}

static void set_size(struct mm_page *first, size_t pages, size_t size)
{
    first->large.pages = pages;
    first->large.asked = size;
    first->large.bytes = HARTWOOD_DEBUG ? size : pages * MM_PAGE_SIZE;
    if (HARTWOOD_DEBUG)
        mm_debug_large_taken(first);
}

static void *attempt_large(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_block(cpu, MM_USE_LARGE, &request->need);
    if (first != NULL)
        set_size(first, request->need.pages, request->bytes);
    return first;
}

static struct mm_page *reuse_spare(size_t size)
{
    const struct mm_section section = mm_enter(NULL);
    struct mm_run run = mm_take_spare(section.cpu, large_pages(size));
    if (run.first == NULL && run.pages != large_pages(size)) {
        struct mm_need need = mm_need_of(run.pages, 0);
        need.effort = MM_EFFORT_QUICK;
        run.first = mm_take_pages(section.cpu, &need);
    }
    if (run.first != NULL) {
        set_size(run.first, run.pages, size);
        sync_store(&run.first->state, MM_USE_LARGE);
    }
    mm_leave(section);
    return run.first;
}

OUT_OF_LINE static struct mm_page *serve_large(size_t size, size_t align, unsigned flags,
                                               const void *site)
{
    struct mm_request request = {mm_need_of(large_pages(size), flags), NULL, size, site};
    /* It is the address that must be aligned, and the direct map may shift it. */
    request.need.align = mm_pages_for(align);
    request.need.phase = -mm_banks.direct_map_offset / MM_PAGE_SIZE & (request.need.align - 1);
    return mm_serve(attempt_large, &request);
}

FLATTEN void *mm_large_alloc(size_t size, size_t align, unsigned flags, const void *site)
{
    mm_verify_hints(flags, true);
    if (size > LARGE_BYTES_MAX)
        return NULL;
    const bool ordinary = align <= MM_PAGE_SIZE && !(flags & (MM_PLACEMENT_FLAGS | MM_RECLAIMABLE));
    const struct mm_page *first = ordinary && !HARTWOOD_DEBUG ? reuse_spare(size) : NULL;
    if (first == NULL)
        first = serve_large(size, align, flags, site);
    if (first == NULL)
        return NULL;
    void *const object = mm_page_address(first);
    if (flags & MM_ZERO)
        __builtin_memset(object, 0, first->large.bytes);
    return object;
}

FLATTEN void mm_large_free(struct mm_page *first, const void *site)
{
    const struct mm_section section = mm_enter(site);
    /* A swap, to catch two frees at one moment. */
    if (sync_compare_swap(&first->state, MM_USE_LARGE, MM_USE_NONE) != MM_USE_LARGE)
        sync_panic("mm: %s: object %p of kmalloc-large", MM_DOUBLE_FREE, mm_page_address(first));
    if (HARTWOOD_DEBUG)
        mm_debug_large_given(first);
    const struct mm_span span = span_of_large(first);
    if (!mm_keep_spare(section.cpu, span))
        mm_retire_pages(section.cpu, span);
    mm_leave(section);
}

/* Whether the frames are all free, once this CPU has given back those of them that it caches. */
static bool clear_the_way(struct mm_cpu *cpu, struct mm_span span)
{
    while ((span.pfn = mm_next_frame(span, false)) != span.end) {
        struct mm_page *const obstacle = mm_bank_page(span.bank, span.pfn);
        const bool listed =
            mm_page_use(obstacle) == MM_USE_NONE && !mm_is_in_run(span.bank, span.pfn);
        if (!(listed ? mm_pcp_drain(cpu) : mm_release_spare(cpu, obstacle)))
            return false;
    }
    return true;
}

/* Takes the frames beside an object on `node`. */
static bool annex(struct mm_cpu *cpu, struct mm_span span, unsigned flags, unsigned node)
{
    if (span.pfn >= span.end)
        return true;
    if (span.end > mm_bank_end(span.bank) || !clear_the_way(cpu, span) ||
        mm_allowed_end(span, (flags & MM_ZONE_FLAGS) | MM_NODE(node)) != span.end ||
        !mm_zones_take(span))
        return false;
    if (HARTWOOD_DEBUG)
        mm_debug_pages_taken(mm_run_of(span));
    return true;
}

/* A debug build verifies the old red zone, and opens it up. */
static void lift_red_zone(struct mm_page *first)
{
    if (!HARTWOOD_DEBUG)
        return;
    mm_debug_large_given(first);
    first->large.bytes = first->large.pages * MM_PAGE_SIZE;
    HARTWOOD_PORT_EXPOSE(mm_page_address(first), first->large.bytes);
}

bool mm_large_resize(struct mm_page *first, size_t size, unsigned flags, const void *site)
{
    if (size > LARGE_BYTES_MAX)
        return false;
    const struct mm_section section = mm_enter(site);
    const struct mm_span old = span_of_large(first);
    /* An object that grows keeps the pages that it had to spare. */
    const size_t pages =
        max_size(large_pages(size), size > first->large.asked ? first->large.pages : 0);
    const uint64_t end = old.pfn + pages;
    const struct mm_span kept = {old.bank, old.pfn, min_size(old.end, end)};
    const bool done =
        ((flags & MM_PLACEMENT_FLAGS) == 0 || mm_allowed_end(kept, flags) == kept.end) &&
        annex(section.cpu, (struct mm_span){old.bank, old.end, end}, flags,
              mm_zone_of(first)->node);
    if (done) {
        lift_red_zone(first);
        set_size(first, pages, size);
        if (end < old.end)
            mm_give_pages(section.cpu, (struct mm_span){old.bank, end, old.end});
    }
    mm_leave(section);
    return done;
}

/* Makes the object start lower and reach far enough, with its bytes where they were. */
static struct mm_page *widen(struct mm_cpu *cpu, struct mm_page *first, size_t pages,
                             unsigned flags)
{
    const struct mm_span old = span_of_large(first);
    const unsigned node = mm_zone_of(first)->node;
    const uint64_t lowest = old.pfn - min_size(pages, old.pfn - old.bank->first_pfn);
    const uint64_t pfn = old.pfn - mm_count_free_tail((struct mm_span){old.bank, lowest, old.pfn});
    const struct mm_span below = {old.bank, pfn, old.pfn}, above = {old.bank, old.end, pfn + pages};
    if (pfn == old.pfn || mm_allowed_end(old, flags) != old.end || !annex(cpu, above, flags, node))
        return NULL;
    if (!annex(cpu, below, flags, node)) {
        if (above.pfn < above.end)
            mm_give_pages(cpu, above);
        return NULL;
    }
    lift_red_zone(first);
    sync_store(&first->state, MM_USE_NONE);
    struct mm_page *const widened = mm_run_of(below).first;
    widened->large.pages = max_size(old.end, above.end) - pfn;
    widened->large.asked = widened->large.bytes = widened->large.pages * MM_PAGE_SIZE;
    sync_store(&widened->state, MM_USE_LARGE);
    return widened;
}

void *mm_large_slide(struct mm_page *first, size_t size, unsigned flags, const void *site)
{
    if (size > LARGE_BYTES_MAX)
        return NULL;
    const size_t old_pages = first->large.pages;
    const struct mm_section section = mm_enter(site);
    struct mm_page *const widened = widen(section.cpu, first, large_pages(size), flags);
    mm_leave(section);
    if (widened == NULL)
        return NULL;
    /* Page by page, because the two places may overlap and a port need not have memmove. */
    for (size_t i = 0; i < old_pages; i++)
        __builtin_memcpy(mm_page_address(widened + i), mm_page_address(first + i), MM_PAGE_SIZE);
    mm_large_resize(widened, size, 0, site);
    return mm_page_address(widened);
}
