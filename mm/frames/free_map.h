/*
 * A bit for each frame that is free in a zone, and a count for each block. In a hinted block they
 * are all the state that there is. The policies find room by size; this map also finds it by
 * address, across their chunks. A bit changes under its zone's lock.
 */
#ifndef MM_FRAMES_FREE_MAP_H
#define MM_FRAMES_FREE_MAP_H

#include "mm/frames/bank.h"

/* For loops over the map: where a frame's word ends, and its bits for the frames up to `end`. */
static inline uint64_t mm_word_end(uint64_t pfn)
{
    return (pfn | (MM_WORD_FRAMES - 1)) + 1;
}

static inline uint64_t mm_word_bits(uint64_t pfn, uint64_t end)
{
    return MM_ALL_BITS >> (MM_WORD_FRAMES - min_size(end - pfn, MM_WORD_FRAMES))
                              << pfn % MM_WORD_FRAMES;
}

static inline struct sync_u64 *mm_map_word(struct mm_block *block, uint64_t pfn)
{
    return &block->free_map[pfn / MM_WORD_FRAMES % MM_BLOCK_WORDS];
}

static inline bool mm_frame_is_free(const struct mm_bank *bank, uint64_t pfn)
{
    return (sync_load64(mm_map_word(mm_block_at(bank, pfn), pfn)) >> pfn % MM_WORD_FRAMES & 1) != 0;
}

static inline size_t mm_block_free_pages(const struct mm_block *block)
{
    return sync_load(&block->free_pages);
}

/* For frames of one zone that enter it (`free`) or leave it. */
void mm_set_free(struct mm_span span, bool free);

/* The first frame that is `free`, or is not; span.end if there is none. */
uint64_t mm_next_frame(struct mm_span span, bool free);

/* How many frames in a row at the span's end are free. */
size_t mm_count_trailing_free(struct mm_span span);

/*
 * The shape of a run: its first frame is `phase` past a multiple of `align`. The phase is 0, unless
 * a large object needs an aligned virtual address and direct_map_offset is no multiple of that
 * alignment. No policy can place such a run, so the search does.
 */
struct mm_shape {
    size_t pages, align, phase;
};

/* The first frame from `pfn` on at which such a run may start. */
static inline uint64_t mm_first_start(struct mm_shape shape, uint64_t pfn)
{
    return pfn + ((shape.phase - pfn) & (shape.align - 1));
}

/* Where the first free run of that shape starts, in a span of one block; else span.end. */
uint64_t mm_find_room(struct mm_span span, struct mm_shape shape);

#endif
