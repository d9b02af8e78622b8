/*
 * Which pages callers hold, so that a bad free is caught in every build.
 *
 * A page held on its own says so in its state. A page held as part of a run has a bit instead:
 * its bit in mm_huge.held, exclusive-or mm_huge.flip. So a whole 2 MiB block changes hands with one
 * word and not 512 descriptors. A free page has neither, wherever it is cached.
 */
#ifndef MM_FRAMES_HOLDER_H
#define MM_FRAMES_HOLDER_H

#include "mm/frames/bank.h"

static inline struct sync_u64 *mm_held_word(const struct mm_bank *bank, uint64_t pfn)
{
    return &mm_huge_of(bank, pfn)->held[pfn / MM_WORD_FRAMES % MM_HUGE_WORDS];
}

static inline bool mm_is_in_run(const struct mm_bank *bank, uint64_t pfn)
{
    /* Pairs with the toggle in mm_page_get, which has set the page's state by then. */
    const uint64_t bits = sync_load_acquire64(mm_held_word(bank, pfn));
    return ((bits ^ sync_load64(&mm_huge_of(bank, pfn)->flip)) >> pfn % MM_WORD_FRAMES & 1) != 0;
}

/* For a frame that is not free. One inside a large object looks the same. */
static inline bool mm_seems_cached(const struct mm_bank *bank, uint64_t pfn, unsigned use)
{
    return use == MM_USE_SPARE || (use == MM_USE_NONE && !mm_is_in_run(bank, pfn));
}

/* Puts frames that the caller has to itself into a run, or takes them out. */
void mm_toggle_in_run(struct mm_span span);

SYNC_INLINE void mm_mark_single(struct mm_page *page, uint32_t use)
{
    sync_store64(&page->single.owner, 0);
    sync_store(&page->state, use);
}

/*
 * These panic unless callers hold every page, each with one reference. They use atomic operations,
 * so of two frees at one moment, one panics. The first returns false if a move has the page and
 * will give it back; the second must not meet such a page.
 */
bool mm_unmark_page(const struct mm_bank *bank, struct mm_page *page);
void mm_unmark_run(struct mm_span span);

/* Says why `action`, such as "free", is wrong for this page. */
_Noreturn void mm_page_misuse(const char *action, const struct mm_page *page);

#endif
