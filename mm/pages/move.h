/*
 * Emptying a window of frames by moving its pages.
 *
 * 1. In a short pause, the window's free frames leave their zones as ABANDONED, and the pages of
 *    its pieces (mm/frames/holder.h) get the flag MM_MOVING. This needs a pause because the fast
 *    path frees with a plain store, which could overwrite the flag.
 * 2. While all CPUs run, each piece in turn gets a new place, and the `move` hook copies it. The
 *    old pages become ABANDONED, as do any that a holder frees meanwhile, so no cache gets them.
 * 3. Going up the window, the move wins each ABANDONED frame, which joins one growing WON run. If a
 *    piece cannot move, all emptied frames go back to their zones, and the pieces that have not
 *    moved stay with their holders.
 *
 * The hook's own duties, such as noticing a free, are with struct mm_hooks in <hartwood/mm.h>.
 */
#ifndef MM_PAGES_MOVE_H
#define MM_PAGES_MOVE_H

#include "mm/pages/supply.h"

/* What stands between a frame and its being free. */
enum mm_obstacle {
    MM_OBSTACLE_NONE,
    MM_OBSTACLE_MOVABLE,
    MM_OBSTACLE_CACHED, /* or inside a large object or a WON run, which look the same */
    MM_OBSTACLE_PINNED,
};

/*
 * That of the span's first frame. It cuts the span down to frames that have the same one. Inside
 * the gate the answer may be out of date, and during a pause it is exact.
 */
enum mm_obstacle mm_next_obstacle(struct mm_span *span, bool moves_runs);

/* From outside the gate: allocates the new place for the piece that starts at `from`, or NULL. */
typedef struct mm_page *mm_placer(const struct mm_page *from, struct mm_shape shape, void *arg);

struct mm_move {
    struct mm_span window;
    struct mm_terms terms; /* of the request that it is for */
    bool moves_runs;       /* false for mm_set_mover, which takes only single pages */
    mm_placer *place;
    void *arg;
    const void *site;

    struct mm_span won; /* it grows past the window where a run crosses its edge */
};

enum mm_move_outcome {
    MM_MOVE_OK,
    MM_MOVE_REFUSED, /* a page cannot move, or the mover refused it */
    MM_MOVE_NO_ROOM, /* `place` found none */
};

/* From outside the gate. After MM_MOVE_OK, call mm_release_won. */
enum mm_move_outcome mm_empty_window(struct mm_move *move);

/* Inside the gate or during a pause: what the move has won goes to the zones. */
void mm_release_won(struct mm_cpu *cpu, const struct mm_move *move);

#endif
