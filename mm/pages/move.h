/*
 * Emptying a window of frames by moving its pages.
 *
 * 1. In a short pause, the window's free frames leave their zones and its pages become MOVING. The
 *    pause is what lets the fast path free a page without an atomic operation.
 * 2. Each page gets a twin, its new place, before any is moved, so that none moves in vain.
 * 3. The mover is called for each, while all CPUs run. A holder who frees a MOVING page only makes
 *    it ABANDONED, so the frame stays out of every cache until the move comes to it.
 *
 * The frames won so far are held as a run, as a caller would hold them, so mm_check holds
 * throughout.
 */
#ifndef MM_PAGES_MOVE_H
#define MM_PAGES_MOVE_H

#include "mm/pages/supply.h"

/* Set and cleared by mm_set_mover and mm_init. Read them inside the gate. */
struct mm_moves {
    mm_mover *mover;
    void *arg;
    struct sync_u32 under_way; /* windows; no page is MOVING while it is 0 */
    struct sync_lock lock;     /* guards mm_page.single.twin, and copying the owner word to it */
};

extern struct mm_moves mm_moves;

void mm_moves_reset(void);

/* Inside the gate: whether there is a mover, and this CPU is not running it. */
bool mm_can_move(const struct mm_cpu *cpu);

/* Inside the gate: a hint that each frame is free, cached, or a page that the mover is offered. */
bool mm_may_empty(struct mm_span window);

/*
 * Runs inside the gate, and returns a page as mm_take_pages does, or NULL. It sets *more if it is
 * to be called again, which keeps a long search from holding interrupts off.
 */
typedef struct mm_page *mm_place_finder(struct mm_cpu *cpu, const struct mm_page *from, void *arg,
                                        bool *more);

enum mm_emptying {
    MM_EMPTIED,
    MM_PINNED,  /* a page cannot move, or the mover refused it */
    MM_NO_ROOM, /* `find_place` ran out; no page has moved */
};

/* From outside the gate. After MM_EMPTIED, pass the window to mm_release_window. */
enum mm_emptying mm_empty_window(struct mm_span window, mm_place_finder *find_place, void *arg,
                                 const void *site);

/* Inside the gate or during a pause. It goes straight to the zones. */
void mm_release_window(struct mm_span window);

/* Frees a run that a caller holds, of which some pages may be MOVING. Inside the gate. */
void mm_free_held(struct mm_cpu *cpu, struct mm_span span);

#endif
