/*
 * Which pages callers hold, so that a bad free is caught in every build.
 *
 * A page held on its own has the state MM_USE_PAGE, which costs a plain store. A page held as part
 * of a run has a bit in its bank's bitmap instead, so 2 MiB cost eight words and not 512
 * descriptors. A free page has neither, wherever it is cached.
 */
#ifndef MM_FRAMES_HOLDER_H
#define MM_FRAMES_HOLDER_H

#include "mm/frames/bank.h"

/* The bitmap starts at a multiple of 2 MiB, which gives each huge page a cache line of its own. */
static inline struct sync_u64 *mm_held_word(const struct mm_bank *bank, uint64_t pfn)
{
    return &bank->held[(pfn - align_down(bank->first_pfn, MM_HUGE_PAGES)) / 64];
}

static inline uint64_t mm_held_bit(uint64_t pfn)
{
    return (uint64_t)1 << (pfn % 64);
}

static inline bool mm_is_in_run(const struct mm_bank *bank, uint64_t pfn)
{
    return (sync_load64(mm_held_word(bank, pfn)) & mm_held_bit(pfn)) != 0;
}

void mm_mark_held(struct mm_run run);

/* Panics unless callers hold every page of the run, each with one reference. */
void mm_unmark_held(struct mm_run run);

/* Says why `action`, such as "free", is wrong for this page. */
_Noreturn void mm_page_misuse(const char *action, const struct mm_page *page);

#endif
