/*
 * A bit for each frame that is free in a zone, and a count for each 2 MiB block. In a hinted block
 * they are all the state that there is. The policies find room by size; this map also finds it by
 * address, across their boundaries. A bit changes under its zone's lock, and is a hint without it.
 */
#ifndef MM_FRAMES_FREE_MAP_H
#define MM_FRAMES_FREE_MAP_H

#include "mm/frames/bank.h"

static inline bool mm_frame_has(const struct mm_bank *bank, enum mm_map map, uint64_t pfn)
{
    return (sync_load64(mm_map_word(bank, map, pfn)) >> pfn % MM_WORD_FRAMES & 1) != 0;
}

static inline size_t mm_huge_free_pages(const struct mm_huge *huge)
{
    return sync_load(&huge->free_pages);
}

/* For frames of one zone that enter it (`free`) or leave it. */
void mm_set_free(struct mm_span span, bool free);

/* The first frame whose bit is `set`; span.end if there is none. */
uint64_t mm_next_frame(struct mm_span span, enum mm_map map, bool set);

/* How many frames in a row at the span's end have their bit. */
size_t mm_count_trailing(struct mm_span span, enum mm_map map);

/* The shape of a run: its first frame is `phase` past a multiple of `align`. */
struct mm_fit {
    size_t pages, align, phase;
};

static inline uint64_t mm_first_start(struct mm_fit fit, uint64_t pfn)
{
    return pfn + ((fit.phase - pfn) & (fit.align - 1));
}

/*
 * A block remembers the last run that it had no room for, until it gains a frame. So a fragmented
 * block is searched once, however many requests pass it.
 */
#define MM_LACKS_NOTHING 0
#define MM_LACKS_SHIFT   16 /* mm_huge.lacks is that run's alignment << 16 | its length */

static inline bool mm_may_have_room(const struct mm_huge *huge, struct mm_fit fit)
{
    const uint32_t lacks = sync_load(&huge->lacks);
    return mm_huge_free_pages(huge) >= fit.pages &&
           (lacks == MM_LACKS_NOTHING || fit.pages < (lacks & ((1U << MM_LACKS_SHIFT) - 1)) ||
            fit.align < lacks >> MM_LACKS_SHIFT || fit.phase != 0);
}

/* The first such run in a span of one block; else span.end. Call it under the zone's lock. */
uint64_t mm_find_room(struct mm_span span, struct mm_fit fit);

#endif
