#include "mm/frames/free_map.h"

static void set_free_in_block(struct mm_span span, bool free)
{
    struct mm_huge *const huge = mm_huge_of(span.bank, span.pfn);
    struct sync_u64 *word = mm_map_word(span.bank, MM_MAP_FREE, span.pfn);
    const uint32_t pages = (uint32_t)(span.end - span.pfn), change = free ? pages : -pages;
    if (SYNC_UNLIKELY(huge->zone == MM_MIXED_ZONES)) { /* between two zones' locks */
        for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn))
            sync_fetch_xor64(word++, mm_word_bits(pfn, span.end));
        sync_fetch_add(&huge->free_pages, change);
    } else {
        for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn), word++) {
            const uint64_t bits =
                pages == MM_HUGE_PAGES ? MM_ALL_BITS : mm_word_bits(pfn, span.end);
            MM_ASSERT((sync_load64(word) & bits) == (free ? 0 : bits));
            sync_store64(word, sync_load64(word) ^ bits);
        }
        sync_store(&huge->free_pages, sync_load(&huge->free_pages) + change);
    }
    if (free)
        sync_store(&huge->lacks, MM_LACKS_NOTHING);
}

void mm_set_free(struct mm_span span, bool free)
{
    for (; span.pfn < span.end; span.pfn = mm_huge_end(span.pfn))
        set_free_in_block(mm_cut_at_block(span), free);
}

uint64_t mm_next_frame(struct mm_span span, enum mm_map map, bool set)
{
    const uint64_t invert = set ? 0 : MM_ALL_BITS;
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn)) {
        const uint64_t bits =
            (sync_load64(mm_map_word(span.bank, map, pfn)) ^ invert) >> pfn % MM_WORD_FRAMES;
        if (bits != 0)
            return min_size(pfn + trailing_zeros(bits), span.end);
    }
    return span.end;
}

size_t mm_count_trailing(struct mm_span span, enum mm_map map)
{
    for (uint64_t end = span.end; end > span.pfn;) {
        const uint64_t pfn = max_size(span.pfn, align_down(end - 1, MM_WORD_FRAMES));
        const uint64_t clear =
            ~sync_load64(mm_map_word(span.bank, map, pfn)) & mm_word_bits(pfn, end);
        if (clear != 0)
            return span.end - 1 - (align_down(pfn, MM_WORD_FRAMES) + floor_log2(clear));
        end = pfn;
    }
    return span.end - span.pfn;
}

/* The frames of a word from which n are free, taking all beyond the word for free. */
static uint64_t possible_starts(uint64_t free, size_t n)
{
    uint64_t blocked = ~free;
    for (size_t covered = 1; covered < min_size(n, MM_WORD_FRAMES) && blocked != MM_ALL_BITS;) {
        const size_t step = min_size(covered, n - covered);
        blocked |= blocked >> step;
        covered += step;
    }
    return ~blocked;
}

SYNC_INLINE uint64_t first_room(struct mm_span span, struct mm_fit fit)
{
    const struct sync_u64 *const words = mm_huge_of(span.bank, span.pfn)->maps[MM_MAP_FREE];
    uint64_t aligned = fit.align == 1 ? MM_ALL_BITS : (uint64_t)1 << fit.phase % MM_WORD_FRAMES;
    for (size_t period = fit.align; period != 1 && period < MM_WORD_FRAMES; period *= 2)
        aligned |= aligned << period;

    for (uint64_t pfn = span.pfn; (pfn = mm_first_start(fit, pfn)) + fit.pages <= span.end;) {
        const uint64_t free = sync_load64(&words[pfn / MM_WORD_FRAMES % MM_HUGE_WORDS]);
        const uint64_t starts =
            (possible_starts(free, fit.pages) & aligned) >> pfn % MM_WORD_FRAMES;
        if (starts == 0) {
            pfn = mm_word_end(pfn);
            continue;
        }
        pfn += trailing_zeros(starts);
        const struct mm_span run = {span.bank, pfn, pfn + fit.pages};
        if (run.end > span.end)
            break;
        /* A run that leaves its word is ruled out by its last frame in use. */
        const size_t tail =
            run.end <= mm_word_end(pfn) ? fit.pages : mm_count_trailing(run, MM_MAP_FREE);
        if (tail == fit.pages)
            return pfn;
        pfn = run.end - tail;
    }
    return span.end;
}

uint64_t mm_find_room(struct mm_span span, struct mm_fit fit)
{
    const uint64_t pfn = first_room(span, fit);
    if (pfn == span.end && span.end - span.pfn == MM_HUGE_PAGES && fit.phase == 0 &&
        fit.pages <= MM_HUGE_PAGES && fit.align <= MM_HUGE_PAGES)
        sync_store(&mm_huge_of(span.bank, span.pfn)->lacks,
                   (uint32_t)(fit.pages | fit.align << MM_LACKS_SHIFT));
    return pfn;
}
