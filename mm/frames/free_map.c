#include "mm/frames/free_map.h"

void mm_toggle_free(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end;) {
        struct mm_huge *const huge = mm_huge_of(span.bank, pfn);
        struct sync_u64 *word = mm_free_word(span.bank, pfn);
        const bool shared = huge->zone == MM_MIXED_ZONES; /* between two zones' locks */
        const uint64_t end = min_size(span.end, mm_huge_end(pfn));
        if (end - pfn == MM_HUGE_PAGES) { /* all of its bits are alike */
            const uint64_t bits = ~sync_load64(word);
#pragma GCC unroll 8
            for (unsigned i = 0; i < MM_HUGE_WORDS; i++)
                sync_store64(&word[i], bits);
            pfn = end;
        }
        for (; pfn < end; word++) {
            const uint64_t bits = mm_word_bits(pfn, end);
            if (SYNC_UNLIKELY(shared))
                sync_fetch_xor64(word, bits);
            else
                sync_store64(word, sync_load64(word) ^ bits);
            pfn = mm_word_end(pfn);
        }
    }
}

static uint64_t free_bits(const struct mm_bank *bank, uint64_t pfn)
{
    return sync_load64(mm_free_word(bank, pfn));
}

size_t mm_count_free(struct mm_span span)
{
    size_t count = 0;
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn))
        count += count_ones(free_bits(span.bank, pfn) & mm_word_bits(pfn, span.end));
    return count;
}

bool mm_huge_is_free(const struct mm_huge *huge)
{
    for (unsigned i = 0; i < MM_HUGE_WORDS; i++) {
        if (sync_load64(&huge->free[i]) != MM_ALL_BITS)
            return false;
    }
    return true;
}

uint64_t mm_next_frame(struct mm_span span, bool free)
{
    const uint64_t invert = free ? 0 : MM_ALL_BITS;
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn)) {
        const uint64_t bits = (free_bits(span.bank, pfn) ^ invert) >> pfn % MM_WORD_FRAMES;
        if (bits != 0)
            return min_size(pfn + trailing_zeros(bits), span.end);
    }
    return span.end;
}

size_t mm_count_free_tail(struct mm_span span)
{
    for (uint64_t end = span.end; end > span.pfn;) {
        const uint64_t pfn = max_size(span.pfn, align_down(end - 1, MM_WORD_FRAMES));
        const uint64_t used = ~free_bits(span.bank, pfn) & mm_word_bits(pfn, end);
        if (used != 0)
            return span.end - 1 - (align_down(pfn, MM_WORD_FRAMES) + floor_log2(used));
        end = pfn;
    }
    return span.end - span.pfn;
}

/* The frames of pfn's word from which n are free, taking all beyond the word for free. */
static uint64_t possible_starts(const struct mm_bank *bank, uint64_t pfn, size_t n)
{
    uint64_t blocked = ~free_bits(bank, pfn);
    for (size_t covered = 1; covered < min_size(n, MM_WORD_FRAMES);) {
        const size_t step = min_size(covered, n - covered);
        blocked |= blocked >> step;
        covered += step;
    }
    return ~blocked;
}

uint64_t mm_find_free_run(struct mm_span span, size_t n, size_t align, size_t phase)
{
    uint64_t aligned = (uint64_t)1 << phase % MM_WORD_FRAMES; /* the bits of a word that are */
    for (size_t period = align; period < MM_WORD_FRAMES; period *= 2)
        aligned |= aligned << period;

    for (uint64_t pfn = span.pfn;;) {
        pfn += (phase - pfn) & (align - 1);
        if (pfn >= span.end || span.end - pfn < n)
            return span.end;
        /* Short runs are ruled out a word at a time, and long ones by their last frame in use. */
        const uint64_t starts =
            (possible_starts(span.bank, pfn, n) & aligned) >> pfn % MM_WORD_FRAMES;
        if (starts == 0) {
            pfn = mm_word_end(pfn);
        } else if ((starts & 1) == 0) {
            pfn += trailing_zeros(starts);
        } else {
            const size_t free = mm_count_free_tail((struct mm_span){span.bank, pfn, pfn + n});
            if (free == n)
                return pfn;
            pfn += n - free;
        }
    }
}
