#include "mm/pages/move.h"

#include "mm/pages/drain.h"
#include "mm/pages/hooks.h"
#include "mm/pages/poison.h"

#define MM_PIECE_WORK 30  /* see mm_spend */
#define MM_STRIDE     256 /* abandoned frames that one step takes in */

enum mm_obstacle mm_obstacle_at(const struct mm_bank *bank, uint64_t pfn, bool moves_runs)
{
    if (mm_frame_has(bank, MM_MAP_FREE, pfn))
        return MM_OBSTACLE_NONE;
    const uint32_t state = sync_load(&mm_bank_page(bank, pfn)->state); /* with its references */
    if (state == MM_USE_MOVABLE || state == MM_USE_STAYED)
        return MM_OBSTACLE_MOVABLE;
    if (state == MM_USE_RUN || state == MM_USE_TAIL ||
        (state == MM_USE_NONE && mm_is_tail(bank, pfn)))
        return moves_runs ? MM_OBSTACLE_MOVABLE : MM_OBSTACLE_PINNED;
    /* The state is not read again, or a run that is being cut would look pinned. */
    return state == MM_USE_NONE && !mm_has_held_bit(bank, pfn) ? MM_OBSTACLE_CACHED
                                                               : MM_OBSTACLE_PINNED;
}

static void set_states(struct mm_span span, enum mm_use use)
{
    const struct mm_run run = mm_run_of(span);
    for (size_t i = 0; i < run.pages; i++)
        sync_store(&run.first[i].state, use);
    mm_spend(2 * run.pages);
}

/* During a pause: takes in the free frames or the piece at mine->end, if nothing is in the way. */
static enum mm_obstacle isolate_next(const struct mm_move *move, struct mm_span *mine)
{
    struct mm_span next =
        mm_cut_at_block((struct mm_span){mine->bank, mine->end, move->window.end});
    enum mm_obstacle obstacle = mm_obstacle_at(next.bank, next.pfn, move->moves_runs);
    if (obstacle == MM_OBSTACLE_NONE) {
        next.end = mm_next_frame(next, MM_MAP_FREE, false);
        if (mm_node_available_pages(mm_zone_of(mm_run_of(next).first)->node, move->terms, true) <
            next.end - next.pfn)
            return MM_OBSTACLE_PINNED; /* they are the reserve */
        mm_zones_take(next);
        mm_debug_pages_taken(mm_run_of(next));
        set_states(next, MM_USE_ABANDONED);
    } else if (obstacle == MM_OBSTACLE_MOVABLE) {
        next = mm_piece_around(next.bank, next.pfn);
        /* The first page may lie before the window, and belong to another move. */
        if (mm_page_use(mm_run_of(next).first) == MM_USE_MOVING || mm_piece_is_shared(next))
            return MM_OBSTACLE_PINNED;
        mm_change_use(mm_run_of(next).first, MM_USE_MOVING);
    } else {
        return obstacle;
    }
    MM_ASSERT(next.pfn == mine->end || mine->pfn == mine->end); /* only the first may jut out */
    *mine = (struct mm_span){next.bank, min_size(mine->pfn, next.pfn), next.end};
    mm_spend(MM_PIECE_WORK);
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

/* Under mm_runs_lock: the abandoned frames or the MOVING piece that `rest` starts with. */
static struct mm_span leading_piece(struct mm_span rest, bool *abandoned)
{
    const struct mm_page *const first = mm_run_of(rest).first;
    size_t count = 0;
    while (count < min_size(MM_STRIDE, rest.end - rest.pfn) &&
           mm_page_use(first + count) == MM_USE_ABANDONED)
        count++;
    *abandoned = count != 0;
    MM_ASSERT(count != 0 || mm_page_use(first) == MM_USE_MOVING);
    return count != 0 ? (struct mm_span){rest.bank, rest.pfn, rest.pfn + count}
                      : mm_piece_around(rest.bank, rest.pfn);
}

static void win(struct mm_span abandoned)
{
    set_states(abandoned, MM_USE_NONE);
    mm_toggle_held(abandoned);
}

void mm_release_won(struct mm_span won)
{
    if (won.pfn == won.end)
        return;
    if (!mm_try_unmark(won)) /* a second free of a frame that was won */
        mm_page_misuse("free", mm_run_of(won).first);
    mm_debug_pages_given(mm_run_of(won));
    mm_zones_give(won);
}

static bool is_intact(struct mm_span piece)
{
    return mm_page_use(mm_run_of(piece).first) == MM_USE_MOVING &&
           mm_piece_around(piece.bank, piece.pfn).end == piece.end;
}

/*
 * Under mm_runs_lock: drops the references that went over to the new place. False if somebody took
 * another since the piece was offered, and so keeps an old page.
 */
static bool give_up_original(struct mm_span piece)
{
    if (is_intact(piece) && !mm_piece_is_shared(piece)) {
        mm_unmark_piece(piece, MM_USE_ABANDONED);
        return true;
    }
    bool all = true;
    for (uint64_t pfn = piece.end; pfn-- != piece.pfn;) {
        struct mm_page *const page = mm_bank_page(piece.bank, pfn);
        mm_cut_run(piece.bank, pfn);
        if (mm_page_use(page) != MM_USE_MOVING)
            mm_page_misuse("move", page);
        if (mm_drop_extra_reference(page))
            all = false;
        else
            mm_unmark_piece((struct mm_span){piece.bank, pfn, pfn + 1}, MM_USE_ABANDONED);
    }
    return all;
}

/* Finds the piece a new place and calls the mover. MM_EMPTIED means "go on": the piece has moved,
 * or it or its new place changed meanwhile, and what is left will be offered again. */
static enum mm_emptying offer(const struct mm_move *move, struct mm_span piece, bool *left_behind)
{
    const struct mm_run from = mm_run_of(piece);
    const bool aligned = is_power_of_two(from.pages) && piece.pfn % from.pages == 0;
    struct mm_page *const to = move->place(
        from.first, (struct mm_fit){from.pages, aligned ? from.pages : 1, 0}, move->arg);
    if (to == NULL)
        return MM_NO_ROOM;
    struct mm_section section = mm_enter(move->site);
    mm_debug_page_moves(from.first, to, from.pages);
    sync_store_release64(&to->single.owner, sync_load_acquire64(&from.first->single.owner));
    /* Another move that has taken in the new place may have copied its owner word already. */
    const bool usable = mm_page_use(to) != MM_USE_MOVING;
    mm_leave(section);

    const bool moved = usable && mm_call_move(from.first, to, from.pages, move->site);

    section = mm_enter(move->site);
    sync_lock(&mm_runs_lock);
    *left_behind = moved && !give_up_original(piece);
    const bool stays = moved ? *left_behind : usable && is_intact(piece);
    sync_unlock(&mm_runs_lock);
    if (!moved) {
        section.cpu->draining = true; /* back to the gap that it came from */
        mm_free_held(section.cpu, mm_span_of(to, from.pages));
        section.cpu->draining = false;
    }
    mm_leave(section);
    return stays ? MM_REFUSED : MM_EMPTIED;
}

/* Ends a move that failed. Pages below `moved_end` have a copy, and must not be offered again. */
static void give_back(const struct mm_move *move, struct mm_span rest, uint64_t moved_end)
{
    struct mm_section section = mm_enter(move->site);
    mm_release_won(move->won);
    for (struct mm_span piece; rest.pfn < rest.end; rest.pfn = piece.end) {
        if (!mm_spend(MM_PIECE_WORK))
            mm_next_step(&section, move->site);
        bool abandoned;
        sync_lock(&mm_runs_lock);
        piece = leading_piece(rest, &abandoned);
        if (abandoned)
            win(piece);
        else
            mm_change_use(mm_run_of(piece).first, piece.pfn < moved_end        ? MM_USE_FIXED
                                                  : piece.end - piece.pfn == 1 ? MM_USE_STAYED
                                                                               : MM_USE_RUN);
        sync_unlock(&mm_runs_lock);
        if (abandoned)
            mm_release_won(piece);
    }
    mm_leave(section);
}

enum mm_emptying mm_empty_window(struct mm_move *move)
{
    struct mm_span rest = {move->window.bank, move->window.pfn, move->window.pfn};
    enum mm_emptying outcome = isolate(move, &rest) ? MM_EMPTIED : MM_REFUSED;
    move->won = (struct mm_span){rest.bank, rest.pfn, rest.pfn};
    struct mm_span piece = {0};
    bool left_behind = false;
    while (outcome == MM_EMPTIED && rest.pfn < rest.end) {
        bool abandoned;
        const struct mm_section section = mm_enter(move->site);
        sync_lock(&mm_runs_lock);
        piece = leading_piece(rest, &abandoned);
        const bool shared = !abandoned && mm_piece_is_shared(piece);
        if (abandoned)
            win(piece);
        sync_unlock(&mm_runs_lock);
        mm_leave(section);
        if (abandoned)
            move->won.end = rest.pfn = piece.end;
        else
            outcome = shared ? MM_REFUSED : offer(move, piece, &left_behind);
    }
    if (outcome != MM_EMPTIED)
        give_back(move, rest, left_behind ? piece.end : 0);
    return outcome;
}
