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

static struct mm_page *reuse_spare(size_t size, bool growing)
{
    const struct mm_section section = mm_enter(NULL);
    const size_t pages = large_pages(size);
    const size_t headroom = growing ? mm_headroom_for(section.cpu, pages) : 0;
    struct mm_run run = mm_take_spare(section.cpu, pages + headroom, headroom != 0);
    if (run.first == NULL && run.pages != pages)
        run.first = mm_take_generously(section.cpu, run.pages);
    if (run.first != NULL) {
        if (headroom != 0) {
            const struct mm_run behind = {run.first + pages, run.pages - pages};
            mm_keep_headroom(section.cpu, mm_span_in(mm_bank_of(run.first), behind), headroom);
            run.pages = pages;
        }
        set_size(run.first, run.pages, size);
        sync_store(&run.first->state, MM_USE_LARGE);
    }
    mm_leave(section);
    return run.first;
}

SYNC_NOINLINE static struct mm_page *serve_large(size_t size, size_t align, unsigned flags,
                                                 const void *site)
{
    struct mm_request request = {mm_need_of(large_pages(size), flags), NULL, size, site};
    /* It is the address that must be aligned, and the direct map may shift it. */
    request.need.align = mm_pages_for(align);
    request.need.phase = -mm_banks.direct_map_offset / MM_PAGE_SIZE & (request.need.align - 1);
    return mm_serve(attempt_large, &request);
}

SYNC_FLATTEN void *mm_large_alloc(size_t size, size_t align, unsigned flags, bool growing,
                                  const void *site)
{
    mm_verify_hints(flags, true);
    if (size > LARGE_BYTES_MAX)
        return NULL;
    const bool ordinary = align <= MM_PAGE_SIZE && !(flags & (MM_PLACEMENT_FLAGS | MM_RECLAIMABLE));
    const struct mm_page *first = ordinary && !HARTWOOD_DEBUG ? reuse_spare(size, growing) : NULL;
    if (first == NULL)
        first = serve_large(size, align, flags, site);
    if (first == NULL)
        return NULL;
    void *const object = mm_page_address(first);
    if (flags & MM_ZERO)
        __builtin_memset(object, 0, first->large.bytes);
    return object;
}

SYNC_FLATTEN void mm_large_free(struct mm_page *first, const void *site)
{
    const struct mm_section section = mm_enter(site);
    /* A swap, to catch two frees at one moment. */
    if (sync_compare_swap(&first->state, MM_USE_LARGE, MM_USE_NONE) != MM_USE_LARGE)
        sync_panic("mm: %s: object %p of kmalloc-large", MM_DOUBLE_FREE, mm_page_address(first));
    if (HARTWOOD_DEBUG)
        mm_debug_large_given(first);
    const struct mm_span span = mm_join_headroom(section.cpu, span_of_large(first));
    if (!mm_keep_spare(section.cpu, span))
        mm_retire_pages(section.cpu, span);
    mm_leave(section);
}

/* Whether each frame is free or in this CPU's spares, once its page caches are out of the way. */
static bool clear_the_way(struct mm_cpu *cpu, struct mm_span span)
{
    while (span.pfn < span.end && (span.pfn = mm_next_frame(span, false)) != span.end) {
        const struct mm_page *const obstacle = mm_bank_page(span.bank, span.pfn);
        const size_t spare = mm_spare_length(cpu, obstacle);
        const bool listed =
            mm_page_use(obstacle) == MM_USE_NONE && !mm_is_in_run(span.bank, span.pfn);
        if (spare == 0 && !(listed && mm_pcp_drain(cpu)))
            return false;
        span.pfn += spare;
    }
    return true;
}

/* Takes the spare or the free frames that the span starts with, and returns how many. */
static size_t take_leading(struct mm_cpu *cpu, struct mm_span span)
{
    const size_t spare = mm_take_spare_at(cpu, mm_bank_page(span.bank, span.pfn));
    if (spare != 0)
        return spare;
    span.end = mm_next_frame(span, false);
    return mm_zones_take(span) ? span.end - span.pfn : 0;
}

/* Takes the frames beside an object on `node`, and as headroom about `extra` more if it can. */
static bool annex(struct mm_cpu *cpu, struct mm_span span, size_t extra, unsigned flags,
                  unsigned node)
{
    if (span.pfn >= span.end)
        return true;
    if (span.end > mm_bank_end(span.bank) || !clear_the_way(cpu, span) ||
        mm_allowed_end(span, (flags & MM_ZONE_FLAGS) | MM_NODE(node)) != span.end)
        return false;
    const struct mm_span ahead = {span.bank, span.end,
                                  min_size(span.end + extra, mm_bank_end(span.bank))};
    struct mm_span rest = {span.bank, span.pfn, mm_end_of_keepable(cpu, ahead)};
    for (size_t taken = 1; taken != 0 && rest.pfn < span.end;) {
        taken = take_leading(cpu, rest); /* nothing, if another CPU was quicker */
        rest.pfn += taken;
    }
    const bool done = rest.pfn >= span.end;
    mm_keep_headroom(cpu, (struct mm_span){span.bank, done ? span.end : span.pfn, rest.pfn}, extra);
    if (HARTWOOD_DEBUG && done)
        mm_debug_pages_taken(mm_run_of(span));
    return done;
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
        annex(section.cpu, (struct mm_span){old.bank, old.end, end},
              mm_headroom_for(section.cpu, pages), flags, mm_zone_of(first)->node);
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
    if (pfn == old.pfn || mm_allowed_end(old, flags) != old.end ||
        !annex(cpu, above, 0, flags, node))
        return NULL;
    if (!annex(cpu, below, 0, flags, node)) {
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
