#include "mm/frames/free_map.h"

void mm_set_free(struct mm_span span, bool free)
{
    for (uint64_t pfn = span.pfn; pfn < span.end;) {
        struct mm_block *const block = mm_block_at(span.bank, pfn);
        const uint64_t end = min_size(span.end, mm_block_end(pfn));
        const uint32_t change = (uint32_t)(free ? end - pfn : pfn - end);
        if (SYNC_UNLIKELY(block->zone == MM_MIXED_ZONES)) { /* no one lock guards its words */
            for (; pfn < end; pfn = mm_word_end(pfn))
                sync_fetch_xor64(mm_map_word(block, pfn), mm_word_bits(pfn, end));
            sync_fetch_add(&block->free_pages, change);
            continue;
        }
        for (; pfn < end; pfn = mm_word_end(pfn)) {
            struct sync_u64 *const word = mm_map_word(block, pfn);
            const uint64_t bits = mm_word_bits(pfn, end);
            MM_ASSERT((sync_load64(word) & bits) == (free ? 0 : bits));
            sync_store64(word, sync_load64(word) ^ bits);
        }
        sync_store(&block->free_pages, sync_load(&block->free_pages) + change);
    }
}

static uint64_t load_word(const struct mm_bank *bank, uint64_t pfn)
{
    return sync_load64(mm_map_word(mm_block_at(bank, pfn), pfn));
}

uint64_t mm_next_frame(struct mm_span span, bool free)
{
    const uint64_t invert = free ? 0 : MM_ALL_BITS;
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn)) {
        const uint64_t bits = (load_word(span.bank, pfn) ^ invert) >> pfn % MM_WORD_FRAMES;
        if (bits != 0)
            return min_size(pfn + trailing_zeros(bits), span.end);
    }
    return span.end;
}

size_t mm_count_trailing_free(struct mm_span span)
{
    for (uint64_t end = span.end; end > span.pfn;) {
        const uint64_t pfn = max_size(span.pfn, align_down(end - 1, MM_WORD_FRAMES));
        const uint64_t used = ~load_word(span.bank, pfn) & mm_word_bits(pfn, end);
        if (used != 0)
            return span.end - 1 - (align_down(pfn, MM_WORD_FRAMES) + floor_log2(used));
        end = pfn;
    }
    return span.end - span.pfn;
}

/* Those of the `starts` in a word from which n frames are free, as far as the word can tell. */
static uint64_t free_starts(uint64_t free, uint64_t starts, size_t n)
{
    /* A bit of `used` says that a frame is in use among the `covered` frames from there on. */
    uint64_t used = ~free;
    for (size_t covered = 1; covered < min_size(n, MM_WORD_FRAMES);) {
        const size_t step = min_size(covered, n - covered);
        used |= used >> step;
        covered += step;
    }
    return starts & ~used;
}

uint64_t mm_find_room(struct mm_span span, struct mm_shape shape)
{
    struct mm_block *const block = mm_block_at(span.bank, span.pfn);
    uint64_t aligned = shape.align == 1 ? MM_ALL_BITS : (uint64_t)1 << shape.phase % MM_WORD_FRAMES;
    for (size_t period = shape.align; period != 1 && period < MM_WORD_FRAMES; period *= 2)
        aligned |= aligned << period;

    for (uint64_t pfn = span.pfn; (pfn = mm_first_start(shape, pfn)) + shape.pages <= span.end;) {
        const uint64_t free = sync_load64(mm_map_word(block, pfn));
        const uint64_t starts =
            (free & aligned) == 0 ? 0
                                  : free_starts(free, aligned, shape.pages) >> pfn % MM_WORD_FRAMES;
        if (starts == 0) {
            pfn = mm_word_end(pfn);
            continue;
        }
        pfn += trailing_zeros(starts);
        const struct mm_span run = {span.bank, pfn, pfn + shape.pages};
        if (run.end > span.end)
            break;
        /* A run that goes on into other words may not be free there. No run that contains a frame
         * in use will do, so the search goes on behind the last such frame. */
        const size_t tail = run.end <= mm_word_end(pfn) ? shape.pages : mm_count_trailing_free(run);
        if (tail == shape.pages)
            return pfn;
        pfn = run.end - tail;
    }
    return span.end;
}
