/*
 * A bit for each frame that is free in a zone. The policies find room by size; this map finds it by
 * address, across their boundaries. A bit changes under its zone's lock, and is a hint without it.
 */
#ifndef MM_FRAMES_FREE_MAP_H
#define MM_FRAMES_FREE_MAP_H

#include "mm/frames/bank.h"

static inline struct sync_u64 *mm_free_word(const struct mm_bank *bank, uint64_t pfn)
{
    return &mm_huge_of(bank, pfn)->free[pfn / MM_WORD_FRAMES % MM_HUGE_WORDS];
}

static inline bool mm_frame_is_free(const struct mm_bank *bank, uint64_t pfn)
{
    return (sync_load64(mm_free_word(bank, pfn)) >> pfn % MM_WORD_FRAMES & 1) != 0;
}

/* For frames of one zone that enter or leave it. */
void mm_toggle_free(struct mm_span span);

size_t mm_count_free(struct mm_span span);
bool mm_huge_is_free(const struct mm_huge *huge);

/* The first frame that is free, or that is not; span.end if there is none. */
uint64_t mm_next_frame(struct mm_span span, bool free);

/* How many frames at the span's end are free. */
size_t mm_count_free_tail(struct mm_span span);

/* The first of n free frames in a row, at `phase` past a multiple of `align`; else span.end. */
uint64_t mm_find_free_run(struct mm_span span, size_t n, size_t align, size_t phase);

#endif
