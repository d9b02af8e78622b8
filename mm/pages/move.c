#include "mm/pages/move.h"

#include "mm/frames/free_map.h"
#include "mm/pages/poison.h"

struct mm_moves mm_moves;

void mm_moves_reset(void)
{
    mm_moves = (struct mm_moves){.lock = SYNC_LOCK_INIT("move", SYNC_RANK_CACHE)};
}

void mm_set_mover(mm_mover *move, void *arg)
{
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    mm_moves.mover = move;
    mm_moves.arg = arg;
    mm_resume(pause);
}

bool mm_can_move(const struct mm_cpu *cpu)
{
    return mm_moves.mover != NULL && sync_load(&cpu->in_mover) == 0;
}

static struct mm_span frame_at(struct mm_span window, uint64_t pfn)
{
    return (struct mm_span){window.bank, pfn, pfn + 1};
}

SYNC_NOINLINE static bool has_moving_page(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn++) {
        if (mm_page_use(mm_bank_page(span.bank, pfn)) == MM_USE_MOVING)
            return true;
    }
    return false;
}

void mm_free_held(struct mm_cpu *cpu, struct mm_span span)
{
    if (span.end - span.pfn > 1 &&
        (sync_load(&mm_moves.under_way) == 0 || !has_moving_page(span))) {
        mm_unmark_run(span);
        mm_retire_pages(cpu, span);
        return;
    }
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn++) {
        if (mm_unmark_page(span.bank, mm_bank_page(span.bank, pfn)))
            mm_retire_pages(cpu, frame_at(span, pfn));
    }
}

static bool is_emptiable(struct mm_span window, bool cached_too)
{
    for (uint64_t pfn = window.pfn;; pfn++) {
        pfn = mm_next_frame((struct mm_span){window.bank, pfn, window.end}, false);
        if (pfn == window.end)
            return true;
        /* Pairs with the swap in mm_page_put, which does not enter the gate. */
        const uint32_t state = sync_load_acquire(&mm_bank_page(window.bank, pfn)->state);
        if (state != MM_USE_MOVABLE &&
            !(cached_too && mm_seems_cached(window.bank, pfn, mm_state_use(state))))
            return false;
    }
}

bool mm_may_empty(struct mm_span window)
{
    return is_emptiable(window, true);
}

/* During a pause. */
static bool isolate(struct mm_span window)
{
    if (!is_emptiable(window, false) && mm_may_empty(window)) {
        for (unsigned id = 0; id < sync_cpu_count(); id++)
            mm_drain_cached_pages(mm_cpu_of(id));
    }
    if (!is_emptiable(window, false))
        return false;
    sync_fetch_add(&mm_moves.under_way, 1);
    for (struct mm_span gap = window; gap.pfn < window.end; gap.pfn = gap.end) {
        gap.end = mm_next_frame((struct mm_span){window.bank, gap.pfn, window.end}, false);
        if (gap.end != gap.pfn) {
            mm_zones_take(gap);
            mm_toggle_in_run(gap);
            if (HARTWOOD_DEBUG)
                mm_debug_pages_taken(mm_run_of(gap));
        } else {
            struct mm_page *const page = mm_bank_page(window.bank, gap.end++);
            page->single.twin = NULL;
            sync_store(&page->state, MM_USE_MOVING);
        }
    }
    return true;
}

/* Returns the twin that the page had. */
static struct mm_page *swap_twin(struct mm_page *page, struct mm_page *twin)
{
    sync_lock(&mm_moves.lock);
    struct mm_page *const old = page->single.twin;
    page->single.twin = twin;
    if (twin != NULL)
        sync_store_release64(&twin->single.owner, sync_load_acquire64(&page->single.owner));
    sync_unlock(&mm_moves.lock);
    return old;
}

static bool reserve_twin(struct mm_page *page, mm_place_finder *find_place, void *arg,
                         const void *site)
{
    if (mm_page_use(page) != MM_USE_MOVING)
        return true;
    struct mm_page *twin = NULL;
    for (bool more = true; more;) {
        const struct mm_section section = mm_enter(site);
        twin = find_place(section.cpu, page, arg, &more);
        if (twin != NULL) {
            mm_mark_single(twin, MM_USE_PAGE); /* until its turn, so that no other move takes it */
            swap_twin(page, twin);
        }
        mm_leave(section);
    }
    return twin != NULL;
}

/* A twin that nobody needs goes straight back to the gap that it came from. */
static void drop_twin(struct mm_page *twin)
{
    if (twin == NULL)
        return;
    const struct mm_span frame = mm_span_in(mm_bank_of(twin), (struct mm_run){twin, 1});
    if (!mm_unmark_page(frame.bank, twin))
        return;
    if (HARTWOOD_DEBUG)
        mm_debug_pages_given(mm_run_of(frame));
    mm_zones_give(frame);
}

/* Drops the reference that went over to the twin. A holder may have taken more since. */
static void give_up_original(struct mm_page *page)
{
    for (uint32_t state = sync_load(&page->state);;) {
        if (state == MM_USE_ABANDONED)
            mm_page_misuse("move", page);
        const uint32_t rest = state == MM_USE_MOVING ? MM_USE_ABANDONED : state - MM_ONE_REFERENCE;
        const uint32_t found = sync_compare_swap(&page->state, state, rest);
        if (found == state)
            return;
        state = found;
    }
}

static void offer(struct mm_page *page, const void *site)
{
    struct mm_section section = mm_enter(site);
    struct mm_cpu *const cpu = section.cpu;
    mm_mover *const mover = mm_moves.mover;
    void *const arg = mm_moves.arg;
    struct mm_page *const twin = page->single.twin;
    if (mover == NULL || sync_load(&page->state) != MM_USE_MOVING) {
        mm_leave(section);
        return;
    }
    if (HARTWOOD_DEBUG)
        mm_page_history(twin)->allocated = mm_page_history(page)->allocated;
    sync_store(&twin->state, MM_USE_MOVABLE);
    sync_store(&cpu->in_mover, 1);
    mm_leave(section);

    const bool moved = mover(page, twin, arg);

    section = mm_enter(site);
    sync_store(&cpu->in_mover, 0);
    swap_twin(page, NULL);
    if (moved)
        give_up_original(page);
    else
        drop_twin(twin);
    (*(moved ? &section.cpu->moved_pages : &section.cpu->refused_moves))++;
    mm_leave(section);
}

/* Ends a page's time as MOVING. True if the frame is now part of the window's run. */
static bool settle(struct mm_span frame)
{
    struct mm_page *const page = mm_run_of(frame).first;
    /* Pairs with the swap by which the holder abandoned it. */
    uint32_t state = sync_load_acquire(&page->state);
    if (state == MM_USE_NONE)
        return true;
    drop_twin(swap_twin(page, NULL));
    while (state != MM_USE_ABANDONED) {
        const uint32_t found =
            sync_compare_swap(&page->state, state, state - MM_USE_MOVING + MM_USE_MOVABLE);
        if (found == state)
            return false;
        state = found;
    }
    page->cached_by = 0;
    sync_store(&page->state, MM_USE_NONE);
    mm_toggle_in_run(frame);
    return true;
}

void mm_release_window(struct mm_span window)
{
    if (window.pfn == window.end)
        return;
    mm_toggle_in_run(window);
    if (HARTWOOD_DEBUG)
        mm_debug_pages_given(mm_run_of(window));
    mm_zones_give(window);
}

/*
 * If a page has stayed, all the frames around it go back. That takes a pause, because the fast path
 * that frees it later acquires nothing but its gate.
 */
static bool settle_window(struct mm_span window, const void *site)
{
    const bool some_stayed = has_moving_page(window);
    const struct mm_section section = some_stayed ? mm_pause(site) : mm_enter(site);
    struct mm_span won = {window.bank, window.pfn, window.pfn};
    for (; won.end < window.end; won.end++) {
        if (!settle(frame_at(window, won.end))) {
            mm_release_window(won);
            won.pfn = won.end + 1;
        }
    }
    if (won.pfn != window.pfn)
        mm_release_window(won);
    sync_fetch_sub(&mm_moves.under_way, 1);
    if (some_stayed)
        mm_resume(section);
    else
        mm_leave(section);
    return won.pfn == window.pfn;
}

enum mm_emptying mm_empty_window(struct mm_span window, mm_place_finder *find_place, void *arg,
                                 const void *site)
{
    const struct mm_section pause = mm_pause(site);
    const bool isolated = isolate(window);
    mm_resume(pause);
    if (!isolated)
        return MM_PINNED;

    const struct mm_run run = mm_run_of(window);
    bool has_room = true;
    for (size_t i = 0; has_room && i < run.pages; i++)
        has_room = reserve_twin(run.first + i, find_place, arg, site);
    for (struct mm_page *page = run.first; has_room && page != run.first + run.pages; page++) {
        if (mm_page_use(page) == MM_USE_MOVING)
            offer(page, site);
        if (mm_page_use(page) == MM_USE_MOVING)
            break;
    }
    if (settle_window(window, site))
        return MM_EMPTIED;
    return has_room ? MM_PINNED : MM_NO_ROOM;
}
