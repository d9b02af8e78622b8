/*
 * Which pages callers hold, so that every build catches a bad free, and a move knows where a run
 * ends. The states of the pages say it, in one of two forms.
 *
 * An allocation starts *packed*: its first page has its hint and its length, and the others have no
 * state. So a run changes hands at the cost of one page. One of more than 512 pages is a row of
 * packed runs, so that any frame finds the first page of its run close below it.
 *
 * Whatever concerns a part of a run first unpacks it: a free of some of its pages, mm_page_get, or
 * a move. Each page is *counted* from then on, which means that its own state holds its references.
 *
 *     packed      MOVABLE, 4   NONE   NONE   NONE
 *     unpacked    HEAD         TAIL   TAIL   TAIL
 *     one freed   HEAD         NONE   HEAD   TAIL
 *
 * A HEAD with its TAILs is a *piece*, and so is a SINGLE. Pieces are what the mover is offered.
 * One lock covers unpacking a run, and changing where a piece ends. All of this runs inside the
 * gate or during a pause.
 */
#ifndef MM_FRAMES_HOLDER_H
#define MM_FRAMES_HOLDER_H

#include "mm/frames/bank.h"
#include "sync/spinlock.h"

#define MM_ONE_REFERENCE (1U << MM_DETAIL_SHIFT)

extern struct sync_lock mm_runs_lock;

SYNC_INLINE uint32_t mm_packed_state(unsigned mobility, size_t n)
{
    return MM_USE_UNMOVABLE + mobility + ((uint32_t)(n - 1) << MM_DETAIL_SHIFT);
}

/* 0 unless the state is a packed one. */
SYNC_INLINE size_t mm_packed_pages(uint32_t state)
{
    return mm_state_use(state) - MM_USE_UNMOVABLE < MM_HINTS ? (state >> MM_DETAIL_SHIFT) + 1 : 0;
}

static inline bool mm_is_counted(uint32_t state)
{
    return mm_state_use(state) >= MM_USE_FIXED && mm_state_use(state) <= MM_USE_TAIL;
}

/* Whether the page has more than one reference. */
static inline bool mm_is_shared(uint32_t state)
{
    return mm_is_counted(state) && state >= MM_ONE_REFERENCE;
}

static inline bool mm_is_held(uint32_t state)
{
    return mm_packed_pages(state) != 0 || mm_is_counted(state);
}

/* For a page that no other CPU can reach. */
SYNC_INLINE void mm_mark_held(struct mm_page *page, uint32_t state)
{
    sync_store64(&page->owner, 0);
    sync_store(&page->state, state);
}

/* The packed run that the frame lies in; all zeros if there is none. Exact under the lock. */
struct mm_span mm_packed_run_at(const struct mm_bank *bank, uint64_t pfn);

/* Unpacks the run that the frame lies in, if there is one. Returns the frame's state afterwards. */
uint32_t mm_unpack(const struct mm_bank *bank, uint64_t pfn);

/* Where the piece ends that goes on at a counted frame. Exact under the lock. */
uint64_t mm_piece_end(const struct mm_bank *bank, uint64_t pfn);

/*
 * Takes the span's first allocation from its holder, or what the span has of it, and moves the
 * span's start past that. Returns how many pages the allocator has taken back, or 0 if they are
 * left to a move that waits for them. Panics on a bad free; of two frees at one moment, one does.
 */
size_t mm_unmark_first(struct mm_span *span);

/* Says why `action`, such as "free", is wrong for this page. */
_Noreturn void mm_page_misuse(const char *action, const struct mm_page *page);

#endif
