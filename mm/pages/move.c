#include "mm/pages/move.h"

#include "mm/pages/drain.h"
#include "mm/pages/hooks.h"
#include "mm/pages/poison.h"

/* See mm_spend. */
#define MM_OBSTACLE_WORK 60
#define MM_PAGE_WORK     6
#define MM_STAY_WORK     20

/* Whether the mover may be offered a page with this state. Extra references rule that out. */
static bool is_movable(uint32_t state, bool moves_runs)
{
    if (mm_state_use(state) == MM_USE_MOVABLE)
        return moves_runs || mm_packed_pages(state) == 1;
    return state == MM_USE_SINGLE || (moves_runs && (state == MM_USE_HEAD || state == MM_USE_TAIL));
}

enum mm_obstacle mm_next_obstacle(struct mm_span *span, bool moves_runs)
{
    const struct mm_bank *const bank = span->bank;
    const uint64_t first = span->pfn, end = mm_cut_at_block(*span).end;
    mm_spend(MM_OBSTACLE_WORK);
    span->end = mm_next_frame((struct mm_span){bank, first, end}, false);
    if (span->end != first)
        return MM_OBSTACLE_NONE;

    const struct mm_span run = mm_packed_run_at(bank, first);
    const uint32_t state =
        sync_load(&mm_bank_page(bank, run.bank != NULL ? run.pfn : first)->state);
    span->end = run.bank != NULL ? min_size(run.end, end) : first + 1;
    if (state != MM_USE_NONE)
        return is_movable(state, moves_runs) ? MM_OBSTACLE_MOVABLE : MM_OBSTACLE_PINNED;

    const uint64_t next_free = mm_next_frame((struct mm_span){bank, span->end, end}, true);
    while (span->end < next_free && mm_page_use(mm_bank_page(bank, span->end)) == MM_USE_NONE &&
           mm_spend(MM_PAGE_WORK))
        span->end++;
    return MM_OBSTACLE_CACHED;
}

/* Whether no page has an extra reference, and each has exactly these flags. */
static bool is_ready(struct mm_run piece, uint32_t flags)
{
    bool ready = true;
    /* Pairs with the swap by which each other holder dropped its reference. */
    for (size_t i = 0; i < piece.pages; i++)
        ready &= is_movable(sync_load_acquire(&piece.first[i].state) ^ flags, true);
    mm_spend(MM_PAGE_WORK * piece.pages);
    return ready;
}

/* During a pause: takes in the free frames or the piece at mine->end, if nothing is in the way. */
static enum mm_obstacle isolate_next(const struct mm_move *move, struct mm_span *mine)
{
    struct mm_span next = {mine->bank, mine->end, move->window.end};
    const enum mm_obstacle obstacle = mm_next_obstacle(&next, move->moves_runs);
    if (obstacle == MM_OBSTACLE_NONE) {
        const struct mm_run run = mm_run_of(next);
        if (mm_node_available_pages(mm_zone_of(run.first)->node, move->terms, true) < run.pages)
            return MM_OBSTACLE_PINNED; /* they are the reserve */
        mm_zones_take(next);
        mm_debug_pages_taken(run);
        mm_set_states(run, MM_USE_ABANDONED);
        mm_spend(run.pages);
    } else if (obstacle == MM_OBSTACLE_MOVABLE) {
        mm_unpack(next.bank, next.pfn);
        next.end = mm_piece_end(next.bank, next.pfn);
        while (mm_page_use(mm_bank_page(next.bank, next.pfn)) == MM_USE_TAIL)
            next.pfn--;
        const struct mm_run piece = mm_run_of(next);
        if (!is_ready(piece, 0))
            return MM_OBSTACLE_PINNED;
        for (struct mm_page *page = piece.first; page != piece.first + piece.pages; page++)
            sync_store(&page->state, sync_load(&page->state) | MM_MOVING);
    } else {
        return obstacle;
    }
    MM_ASSERT(next.pfn == mine->end || mine->pfn == mine->end); /* only the first may jut out */
    *mine = (struct mm_span){next.bank, min_size(mine->pfn, next.pfn), next.end};
    return MM_OBSTACLE_NONE;
}

/* *mine grows over the window, in as many pauses as that takes. False if it met a pinned page. */
static bool isolate(const struct mm_move *move, struct mm_span *mine)
{
    enum mm_obstacle obstacle = MM_OBSTACLE_NONE;
    while (mine->end < move->window.end && obstacle != MM_OBSTACLE_PINNED) {
        const bool drains = obstacle == MM_OBSTACLE_CACHED;
        const struct mm_section pause =
            drains ? mm_pause_drained(MM_SWEEP_ALL, move->site) : mm_pause(move->site);
        do {
            obstacle = isolate_next(move, mine);
        } while (obstacle == MM_OBSTACLE_NONE && mine->end < move->window.end && mm_has_budget());
        mm_resume(pause);
        if (drains && obstacle == MM_OBSTACLE_CACHED)
            obstacle = MM_OBSTACLE_PINNED;
    }
    return obstacle != MM_OBSTACLE_PINNED;
}

/* Drops the reference that went to the new place. Whoever took another meanwhile keeps the old
 * page, which is FIXED so that it is not offered again. */
static void give_up_original(struct mm_page *page)
{
    for (uint32_t state = sync_load(&page->state), found;; state = found) {
        if (!mm_is_counted(state))
            mm_page_misuse("move", page);
        const uint32_t kept = state - MM_ONE_REFERENCE - mm_state_use(state) + MM_USE_FIXED;
        found =
            sync_compare_swap(&page->state, state, mm_is_shared(state) ? kept : MM_USE_ABANDONED);
        if (found == state)
            return;
    }
}

/*
 * Finds the piece a new place and calls the mover, for which it leaves the section. MM_MOVE_OK:
 * the piece has moved, or its new place would not do, and it will be offered again.
 */
static enum mm_move_outcome offer(const struct mm_move *move, struct mm_span piece,
                                  struct mm_section *section)
{
    const struct mm_run from = mm_run_of(piece);
    const bool aligned = is_power_of_two(from.pages) && piece.pfn % from.pages == 0;
    mm_leave(*section);
    struct mm_page *const to = move->place(
        from.first, (struct mm_shape){from.pages, aligned ? from.pages : 1, 0}, move->arg);
    *section = mm_enter(move->site);
    if (to == NULL)
        return MM_MOVE_NO_ROOM;
    mm_debug_page_moves(from.first, to, from.pages);
    sync_store_release64(&to->owner, sync_load_acquire64(&from.first->owner));
    /* Another move that has taken in the new place may have copied its owner word already. */
    const bool usable = (sync_load(&to->state) & MM_MOVING) == 0;
    mm_leave(*section);

    const bool moved = usable && mm_call_move(from.first, to, from.pages, move->site);

    *section = mm_enter(move->site);
    if (!moved) {
        mm_free_held(section, mm_span_of(to, from.pages), true);
        return usable ? MM_MOVE_REFUSED : MM_MOVE_OK;
    }
    for (size_t i = from.pages; i-- != 0;)
        give_up_original(from.first + i);
    mm_spend(MM_PAGE_WORK * from.pages);
    return MM_MOVE_OK;
}

/* For the piece that starts at `pfn`. It is no refusal if its holder has freed some of it. */
static enum mm_move_outcome move_piece(const struct mm_move *move, uint64_t pfn,
                                       struct mm_section *section)
{
    const struct mm_bank *const bank = move->won.bank;
    mm_next_step(section); /* a look at 512 pages takes a whole one */
    sync_lock(&mm_runs_lock);
    const struct mm_span piece = {bank, pfn, mm_piece_end(bank, pfn)};
    const bool ready = is_ready(mm_run_of(piece), MM_MOVING);
    sync_unlock(&mm_runs_lock);
    const enum mm_move_outcome outcome = ready ? offer(move, piece, section) : MM_MOVE_REFUSED;
    if (outcome != MM_MOVE_REFUSED)
        return outcome;
    mm_next_step(section);
    return mm_page_use(mm_run_of(piece).first) != MM_USE_ABANDONED &&
                   mm_piece_end(bank, pfn) == piece.end
               ? MM_MOVE_REFUSED
               : MM_MOVE_OK;
}

/* For the ABANDONED frame at won->end. */
static void win_frame(struct mm_span *won)
{
    sync_store(&mm_bank_page(won->bank, won->end)->state,
               won->pfn == won->end ? MM_USE_WON : MM_USE_NONE);
    won->end++;
    mm_run_of(*won).first->large.pages = won->end - won->pfn;
}

/* Once the move has failed. False: the page's state has changed meanwhile. */
static bool let_stay(struct mm_page *page, uint32_t state)
{
    sync_lock(&mm_runs_lock);
    const bool stays = sync_compare_swap(&page->state, state, state - MM_MOVING) == state;
    sync_unlock(&mm_runs_lock);
    mm_spend(MM_STAY_WORK);
    return stays;
}

void mm_release_won(struct mm_cpu *cpu, const struct mm_move *move)
{
    if (move->won.pfn == move->won.end)
        return;
    sync_store(&mm_run_of(move->won).first->state, MM_USE_NONE);
    mm_return_pages(cpu, move->won);
}

enum mm_move_outcome mm_empty_window(struct mm_move *move)
{
    struct mm_span mine = {move->window.bank, move->window.pfn, move->window.pfn};
    enum mm_move_outcome outcome = isolate(move, &mine) ? MM_MOVE_OK : MM_MOVE_REFUSED;
    struct mm_span *const won = &move->won;
    *won = (struct mm_span){mine.bank, mine.pfn, mine.pfn};
    struct mm_section section = mm_enter(move->site);
    while (won->end < mine.end) {
        if (!mm_spend(MM_PAGE_WORK))
            mm_next_step(&section);
        struct mm_page *const page = mm_bank_page(won->bank, won->end);
        const uint32_t state = sync_load_acquire(&page->state); /* pairs with a free's swap */
        MM_ASSERT(state == MM_USE_ABANDONED || (state & MM_MOVING) != 0);
        if (state == MM_USE_ABANDONED) {
            win_frame(won);
        } else if (outcome == MM_MOVE_OK) {
            outcome = move_piece(move, won->end, &section);
        } else if (let_stay(page, state)) {
            mm_release_won(section.cpu, move);
            won->pfn = ++won->end;
        }
    }
    if (outcome != MM_MOVE_OK)
        mm_release_won(section.cpu, move);
    mm_leave(section);
    return outcome;
}
