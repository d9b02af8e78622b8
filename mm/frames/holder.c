#include "mm/frames/holder.h"

#include "mm/frames/misuse.h"

#define MM_FRAME_WORK 2 /* for a look at a state, or for setting it; see mm_spend */

struct sync_lock mm_runs_lock;

SYNC_NOINLINE void mm_page_misuse(const char *action, const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    const uint64_t pfn = mm_bank_pfn(bank, page);
    const uint32_t state = sync_load(&page->state);
    const char *mistake = "it holds objects or allocator data, and is not from mm_alloc_pages";
    if (mm_is_shared(state))
        mistake = "it has other references; drop each with mm_page_put";
    else if (mm_state_use(state) == MM_USE_TAIL ||
             (mm_packed_pages(state) != 1 && mm_packed_run_at(bank, pfn).bank != NULL))
        mistake = "it is part of a run, or is being freed on another CPU too (double free)";
    else if (mm_state_use(state) <= MM_USE_WON)
        mistake = "it is already free (double free), or is not from mm_alloc_pages";
    else if (mm_use_is_outside_zones(state))
        mistake = "it is reserved";

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad %s of page %p (pfn 0x%llx): %s", action, mm_page_address(page),
                  (unsigned long long)pfn, mistake);
    mm_report_page_history(&report, page);
    mm_report_panic(&report);
}

struct mm_span mm_packed_run_at(const struct mm_bank *bank, uint64_t pfn)
{
    const struct mm_page *const page = mm_bank_page(bank, pfn);
    const size_t reach = min_size(pfn - bank->first_pfn, MM_BLOCK_PAGES - 1);
    size_t back = 0;
    uint32_t state;
    while ((state = sync_load(&(page - back)->state)) == MM_USE_NONE && back < reach)
        back++;
    mm_spend(MM_FRAME_WORK * back);
    const size_t pages = mm_packed_pages(state);
    return back < pages ? (struct mm_span){bank, pfn - back, pfn - back + pages}
                        : (struct mm_span){0};
}

static void unpack_run(struct mm_run run)
{
    const uint32_t packed = sync_load(&run.first->state);
    const bool movable = mm_state_use(packed) == MM_USE_MOVABLE;
    for (struct mm_page *page = run.first + run.pages - 1; page != run.first; page--) {
        sync_store64(&page->owner, 0);
        sync_store_release(&page->state, movable ? MM_USE_TAIL : MM_USE_FIXED);
    }
    if (mm_packed_pages(packed) != run.pages ||
        sync_compare_swap(&run.first->state, packed, movable ? MM_USE_HEAD : MM_USE_FIXED) !=
            packed)
        mm_page_misuse("free", run.first); /* another CPU has freed the whole run meanwhile */
    mm_spend(MM_FRAME_WORK * run.pages);
}

uint32_t mm_unpack(const struct mm_bank *bank, uint64_t pfn)
{
    struct mm_page *const page = mm_bank_page(bank, pfn);
    const uint32_t state = sync_load(&page->state);
    if (mm_packed_pages(state) == 1) {
        sync_compare_swap(&page->state, state,
                          mm_state_use(state) == MM_USE_MOVABLE ? MM_USE_SINGLE : MM_USE_FIXED);
    } else if (state == MM_USE_NONE || mm_packed_pages(state) != 0) {
        sync_lock(&mm_runs_lock);
        const struct mm_span run = mm_packed_run_at(bank, pfn);
        if (run.bank != NULL)
            unpack_run(mm_run_of(run));
        sync_unlock(&mm_runs_lock);
    }
    return sync_load_acquire(&page->state); /* pairs with the release in unpack_run */
}

uint64_t mm_piece_end(const struct mm_bank *bank, uint64_t pfn)
{
    const struct mm_page *const first = mm_bank_page(bank, pfn), *page = first;
    const struct mm_page *const end = bank->pages + bank->count;
    while (++page != end && mm_page_use(page) == MM_USE_TAIL) {
    }
    mm_spend(MM_FRAME_WORK * (size_t)(page - first));
    return mm_bank_pfn(bank, page);
}

static uint32_t state_once_freed(uint32_t state)
{
    return state & MM_MOVING ? MM_USE_ABANDONED : MM_USE_NONE;
}

/* Returns the state that the page had. */
static uint32_t unmark_page(struct mm_page *page)
{
    for (uint32_t state = sync_load(&page->state), found;; state = found) {
        if (!mm_is_counted(state) || mm_is_shared(state))
            mm_page_misuse("free", page);
        if ((found = sync_compare_swap(&page->state, state, state_once_freed(state))) == state)
            return state;
    }
}

static void make_head_if_tail(struct mm_page *page)
{
    for (uint32_t state = sync_load(&page->state), found; mm_state_use(state) == MM_USE_TAIL;
         state = found) {
        found = sync_compare_swap(&page->state, state, state - MM_USE_TAIL + MM_USE_HEAD);
        if (found == state)
            return;
    }
}

/*
 * Takes a counted page, and the rest of its piece as far as the span goes. The lock keeps a move
 * from seeing a piece half freed, and offering the mover a part of what its holder frees whole.
 */
SYNC_NOINLINE static size_t unmark_counted(struct mm_span *span)
{
    const struct mm_run run = mm_run_of(*span);
    const bool is_in_run = mm_page_use(run.first) >= MM_USE_HEAD;
    if (is_in_run)
        sync_lock(&mm_runs_lock);
    const uint32_t tail = MM_USE_TAIL | (unmark_page(run.first) & MM_MOVING);
    const uint32_t freed = state_once_freed(tail);
    size_t pages = 1;
    if (is_in_run) {
        while (pages < run.pages && sync_compare_swap(&run.first[pages].state, tail, freed) == tail)
            pages++;
        if (span->pfn + pages < mm_bank_end(span->bank))
            make_head_if_tail(run.first + pages);
        sync_unlock(&mm_runs_lock);
        mm_spend(MM_FRAME_WORK * pages);
    }
    span->pfn += pages;
    return freed == MM_USE_NONE ? pages : 0;
}

size_t mm_unmark_first(struct mm_span *span)
{
    struct mm_page *const first = mm_run_of(*span).first;
    const uint32_t state = sync_load(&first->state);
    size_t pages = mm_packed_pages(state);
    if (SYNC_LIKELY(pages != 0 && pages <= span->end - span->pfn &&
                    sync_compare_swap(&first->state, state, MM_USE_NONE) == state)) {
        span->pfn += pages;
    } else {
        mm_unpack(span->bank, span->pfn);
        pages = unmark_counted(span);
    }
    /* A fast path that frees this page too then finds its signature gone; see mm/pages/bins.h. */
    if (pages != 0)
        first->cached_by = 0;
    return pages;
}
