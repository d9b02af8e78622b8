#include "mm/pages/attempt.h"

#include "mm/pages/hooks.h"
#include "mm/pages/move.h"

#define MM_WINDOWS_COMPARED 64 /* a request takes the cheapest of so many, not of all memory */
#define MM_WINDOWS_TRIED    3  /* each costs a pause; the next request goes on from there */

/* Where the last window ended, and whether it failed. After a failure, the next request takes the
 * first window that it finds, without comparing. */
static struct sync_u64 next_origin;
static struct sync_u32 last_failed;

void mm_forget_windows(void)
{
    sync_store64(&next_origin, MM_LOW_END_PFN);
    sync_store(&last_failed, 0);
}

struct window_search {
    const struct mm_request *request;
    bool moves_runs;
    struct mm_section section;
    unsigned wanted; /* how many more windows to compare */

    struct mm_span clear;   /* the window being examined, up to where nothing pinned was found */
    struct mm_span best;    /* the cheapest whole window so far */
    size_t cost, best_cost; /* the pages to move */
};

static void restart_at(struct window_search *search, const struct mm_bank *bank, uint64_t pfn)
{
    pfn = mm_first_start(search->request->shape, pfn);
    search->clear = (struct mm_span){bank, pfn, pfn};
    search->cost = 0;
}

/* A claim has no other window to turn to, so it counts on a drain to free what is cached. */
static void rate_frames(struct window_search *search, uint64_t end)
{
    const struct mm_request *const request = search->request;
    struct mm_span *const clear = &search->clear;
    while (clear->end < end && search->wanted != 0) {
        if (!mm_has_budget())
            mm_next_step(&search->section);
        struct mm_span next = {clear->bank, clear->end, end};
        const enum mm_obstacle obstacle = mm_next_obstacle(&next, search->moves_runs);
        if (obstacle >= (request->claim ? MM_OBSTACLE_PINNED : MM_OBSTACLE_CACHED)) {
            restart_at(search, next.bank, next.end);
            continue;
        }
        clear->end = min_size(next.end, clear->pfn + request->shape.pages);
        search->cost += obstacle == MM_OBSTACLE_MOVABLE ? clear->end - next.pfn : 0;
        if (clear->end - clear->pfn < request->shape.pages)
            continue;
        search->wanted--;
        if (search->best.bank == NULL || search->cost < search->best_cost) {
            search->best = *clear;
            search->best_cost = search->cost;
        }
        restart_at(search, clear->bank, clear->end);
    }
}

/* It looks at each frame at most once. All zeros if there is no window. */
SYNC_NOINLINE static struct mm_span find_window(const struct mm_request *request, bool moves_runs)
{
    struct window_search search = {.request = request,
                                   .moves_runs = moves_runs,
                                   .section = mm_enter(request->site),
                                   .wanted =
                                       sync_load(&last_failed) != 0 ? 1 : MM_WINDOWS_COMPARED};
    struct mm_scan scan = {.origin = request->claim ? 0 : sync_load64(&next_origin),
                           .moving = true};
    for (uint64_t reached = 0; search.wanted != 0 && mm_scan_next(&scan, request);) {
        if (scan.zone != NULL) {
            if (scan.part.bank != search.clear.bank || scan.part.pfn != reached)
                restart_at(&search, scan.part.bank, scan.part.pfn);
            rate_frames(&search, reached = scan.part.end);
        }
        if (!mm_has_budget())
            mm_next_step(&search.section);
    }
    mm_leave(search.section);
    return search.best;
}

/* Pages stay on their node, unless a claim needs them gone. */
static struct mm_page *place_anywhere(const struct mm_page *from, struct mm_shape shape, void *arg)
{
    const struct mm_request *const cause = arg;
    struct mm_request request = mm_request_for(shape.pages, MM_NO_TERMS, cause->site);
    request.terms.node = (uint16_t)mm_zone_of(from)->node;
    request.terms.mobility = MM_MOBILITY_MOVABLE;
    request.terms.takes_reserve = cause->terms.takes_reserve;
    request.shape = shape;
    request.frugal = true;
    struct mm_page *const to = mm_make_attempt(mm_take_held, &request);
    request.terms.node = MM_ANYWHERE;
    request.searched = 0;
    return to != NULL || !cause->claim ? to : mm_make_attempt(mm_take_held, &request);
}

/* The attempt is inside a pause, so that no other CPU takes the window first. */
static void *attempt_in_window(mm_attempt *attempt, const struct mm_request *request,
                               const struct mm_move *move)
{
    const struct mm_request narrowed = mm_request_at(request, move->window);
    const struct mm_section pause = mm_pause(request->site);
    mm_release_won(pause.cpu, move);
    void *const result = attempt(pause.cpu, &narrowed);
    mm_resume(pause);
    return result;
}

void *mm_try_by_moving(mm_attempt *attempt, const struct mm_request *request, bool *refused)
{
    const struct mm_callable_hooks hooks = mm_callable_hooks(request->site);
    if (request->terms.only_tries || !hooks.moves)
        return NULL;
    struct mm_request sought = *request;
    sought.shape.align = mm_buddy_align(request);
    struct mm_move move = {.terms = request->terms,
                           .moves_runs = hooks.moves_runs,
                           .place = place_anywhere,
                           .arg = &sought,
                           .site = request->site};
    uint64_t tried[MM_WINDOWS_TRIED];
    for (unsigned count = 0; count < MM_WINDOWS_TRIED; tried[count++] = move.window.pfn) {
        move.window = find_window(&sought, hooks.moves_runs);
        if (move.window.bank == NULL && sought.shape.align != request->shape.align) {
            sought = *request;
            move.window = find_window(&sought, hooks.moves_runs);
        }
        bool is_new = move.window.bank != NULL;
        for (unsigned i = 0; i < count; i++)
            is_new &= tried[i] != move.window.pfn;
        if (!is_new)
            break;
        const enum mm_move_outcome outcome = mm_empty_window(&move);
        if (!request->claim) {
            sync_store64(&next_origin, move.window.end);
            sync_store(&last_failed, outcome != MM_MOVE_OK);
        }
        if (outcome == MM_MOVE_OK)
            return attempt_in_window(attempt, request, &move);
        *refused |= outcome == MM_MOVE_REFUSED;
    }
    return NULL;
}
