#include "mm/pages/supply.h"

void mm_mark_held(struct mm_span span, const struct mm_request *request)
{
    const unsigned hint = request->terms.mobility;
    /* A claimed frame may be lent, and the fast path would free it into a bin for other pages. */
    if (request->fit.pages == 1)
        mm_mark_single(mm_run_of(span).first, request->claim && hint != MM_MOBILITY_MOVABLE
                                                  ? MM_USE_FIXED
                                                  : MM_USE_PAGE + hint);
    else if (mm_asks_movable(request))
        mm_mark_movable_run(span);
    else
        mm_toggle_held(span);
}

SYNC_FLATTEN void *mm_take_held(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, request);
    if (first != NULL)
        mm_mark_held(mm_span_of(first, request->fit.pages), request);
    return first;
}

/* For part of a movable run, for several allocations at once, and for pages in a move. */
SYNC_NOINLINE static void free_piece_by_piece(struct mm_cpu *cpu, struct mm_span span)
{
    struct mm_span freed = {span.bank, span.pfn, span.pfn};
    sync_lock(&mm_runs_lock);
    mm_cut_run(span.bank, span.end);
    mm_cut_run(span.bank, span.pfn);
    while (freed.end < span.end) {
        const struct mm_span piece = mm_piece_around(span.bank, freed.end);
        const bool moving = mm_page_use(mm_run_of(piece).first) == MM_USE_MOVING;
        mm_unmark_piece(piece, moving ? MM_USE_ABANDONED : MM_USE_NONE);
        if (moving && freed.pfn < freed.end)
            mm_retire_pages(cpu, freed);
        freed = (struct mm_span){span.bank, moving ? piece.end : freed.pfn, piece.end};
    }
    sync_unlock(&mm_runs_lock);
    if (freed.pfn < freed.end)
        mm_retire_pages(cpu, freed);
}

void mm_free_held(struct mm_cpu *cpu, struct mm_span span)
{
    if (SYNC_LIKELY(mm_try_unmark(span)))
        mm_retire_pages(cpu, span);
    else
        free_piece_by_piece(cpu, span);
}
