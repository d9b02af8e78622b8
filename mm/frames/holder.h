/*
 * Which pages callers hold, so that a bad free is caught in every build, and a move knows where a
 * movable run ends. A free page has none of these marks, wherever it is cached.
 *
 *     a single page        its state
 *     a movable run        MM_USE_RUN on its first page, and a bit in MM_MAP_TAILS for the others
 *     any other run        a bit in MM_MAP_HELD, exclusive-or mm_huge.flip, for each page
 *
 * `flip` is all zeros or all ones, so one store inverts the held bits of a whole 2 MiB block. When
 * mm_page_get adds a reference to a page of a run, the page gets a state of its own and its held
 * bit is toggled. That tells a free of the run to look at the states.
 *
 * A free of exactly one allocation takes no lock. Whatever else changes the marks of a run, or the
 * use of a page in a move, holds mm_runs_lock.
 */
#ifndef MM_FRAMES_HOLDER_H
#define MM_FRAMES_HOLDER_H

#include "mm/frames/free_map.h"
#include "sync/spinlock.h"

extern struct sync_lock mm_runs_lock;

static inline bool mm_has_held_bit(const struct mm_bank *bank, uint64_t pfn)
{
    return mm_frame_has(bank, MM_MAP_HELD, pfn) != (sync_load64(&mm_huge_of(bank, pfn)->flip) != 0);
}

static inline bool mm_is_tail(const struct mm_bank *bank, uint64_t pfn)
{
    return pfn < mm_bank_end(bank) && mm_frame_has(bank, MM_MAP_TAILS, pfn);
}

/* For a frame that is not free. One inside a large object looks the same. */
static inline bool mm_seems_cached(const struct mm_bank *bank, uint64_t pfn)
{
    return mm_page_use(mm_bank_page(bank, pfn)) == MM_USE_NONE && !mm_has_held_bit(bank, pfn) &&
           !mm_is_tail(bank, pfn);
}

/* The movable run that holds the frame, or else the frame alone. */
struct mm_span mm_piece_around(const struct mm_bank *bank, uint64_t pfn);

/* These three are for frames that the caller has to itself. */
SYNC_INLINE void mm_mark_single(struct mm_page *page, uint32_t use)
{
    sync_store64(&page->single.owner, 0);
    sync_store(&page->state, use);
}

void mm_mark_movable_run(struct mm_span span);
void mm_toggle_held(struct mm_span span);

/*
 * The usual free: of one single page, one movable run, or pages of other runs, none of them shared
 * or in a move. False, with nothing changed, for any other. Of two frees at one moment, one panics.
 */
bool mm_try_unmark(struct mm_span span);

/* Safe at any time. False, with nothing changed, if the page has just one. */
bool mm_drop_extra_reference(struct mm_page *page);

/* The rest is under mm_runs_lock. A page of a run gets a state of its own, with one reference. */
void mm_single_out(const struct mm_bank *bank, uint64_t pfn);

/* If the frame is a tail, it becomes the first page of a run of its own. */
void mm_cut_run(const struct mm_bank *bank, uint64_t pfn);

/* Both take the whole of a piece. The first panics unless each page has one reference. */
void mm_unmark_piece(struct mm_span piece, enum mm_use new_use);
bool mm_piece_is_shared(struct mm_span piece);

/* Gives a page that callers hold another use, and keeps its references. */
void mm_change_use(struct mm_page *page, enum mm_use use);

/* Says why `action`, such as "free", is wrong for this page. */
_Noreturn void mm_page_misuse(const char *action, const struct mm_page *page);

#endif
