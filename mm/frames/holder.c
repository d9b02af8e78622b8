#include "mm/frames/holder.h"

#include "mm/frames/misuse.h"

SYNC_NOINLINE void mm_page_misuse(const char *action, const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    const uint64_t pfn = mm_bank_pfn(bank, page);
    const uint32_t state = sync_load(&page->state);
    const char *mistake = "it holds objects or allocator data, and is not from mm_alloc_pages";
    if (state == MM_USE_NONE && mm_is_in_run(bank, pfn))
        mistake = "it is part of a run, or is being freed on another CPU too (double free)";
    else if (state <= MM_USE_ABANDONED || mm_state_use(state) == MM_USE_SPARE)
        mistake = "it is already free (double free), or is not from mm_alloc_pages";
    else if (mm_use_is_outside_zones(state))
        mistake = "it is reserved";
    else if (mm_use_is_single(mm_state_use(state)))
        mistake = "it has other references; drop each with mm_page_put";

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad %s of page %p (pfn 0x%llx): %s", action, mm_page_address(page),
                  (unsigned long long)pfn, mistake);
    mm_report_page_history(&report, page);
    mm_report_panic(&report);
}

static bool opens_whole_block(uint64_t pfn, uint64_t end)
{
    return pfn % MM_HUGE_PAGES == 0 && end - pfn >= MM_HUGE_PAGES;
}

void mm_toggle_in_run(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end;) {
        if (opens_whole_block(pfn, span.end)) {
            struct sync_u64 *const flip = &mm_huge_of(span.bank, pfn)->flip;
            sync_store64(flip, ~sync_load64(flip));
            pfn += MM_HUGE_PAGES;
        } else {
            sync_fetch_xor64(mm_held_word(span.bank, pfn), mm_word_bits(pfn, span.end));
            pfn = mm_word_end(pfn);
        }
    }
}

static bool unmark_single(struct mm_page *page)
{
    for (uint32_t state = sync_load(&page->state);;) {
        if (!mm_use_is_single(state)) /* the whole state, so with one reference */
            mm_page_misuse("free", page);
        const uint32_t freed = state == MM_USE_MOVING ? MM_USE_ABANDONED : MM_USE_NONE;
        const uint32_t found = sync_compare_swap(&page->state, state, freed);
        if (found == state && freed == MM_USE_NONE)
            page->cached_by = 0; /* undoes the claim of a second free on the fast path */
        if (found == state)
            return freed == MM_USE_NONE;
        state = found;
    }
}

/* The frames of `loners`, in pfn's word, were toggled but were in no run: they must be singles. */
SYNC_NOINLINE static void unmark_loners(const struct mm_bank *bank, uint64_t pfn, uint64_t loners)
{
    sync_fetch_xor64(mm_held_word(bank, pfn), loners);
    for (; loners != 0; loners &= loners - 1)
        unmark_single(mm_bank_page(bank, align_down(pfn, MM_WORD_FRAMES) + trailing_zeros(loners)));
}

/* Each branch toggles one half of the exclusive-or before it reads the other, so a race is seen. */
void mm_unmark_run(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end;) {
        struct mm_huge *const huge = mm_huge_of(span.bank, pfn);
        if (opens_whole_block(pfn, span.end)) {
            const uint64_t flip = sync_fetch_xor64(&huge->flip, MM_ALL_BITS);
#pragma GCC unroll 8
            for (size_t i = 0; i < MM_HUGE_WORDS; i++) {
                const uint64_t held = sync_load64(&huge->held[i]);
                if (SYNC_UNLIKELY(held != ~flip))
                    unmark_loners(span.bank, pfn + i * MM_WORD_FRAMES, held ^ ~flip);
            }
            pfn += MM_HUGE_PAGES;
        } else {
            const uint64_t bits = mm_word_bits(pfn, span.end);
            const uint64_t held = sync_fetch_xor64(mm_held_word(span.bank, pfn), bits);
            const uint64_t loners = bits & ~(held ^ sync_load64(&huge->flip));
            if (SYNC_UNLIKELY(loners != 0))
                unmark_loners(span.bank, pfn, loners);
            pfn = mm_word_end(pfn);
        }
    }
}

bool mm_unmark_page(const struct mm_bank *bank, struct mm_page *page)
{
    if (sync_load(&page->state) != MM_USE_NONE)
        return unmark_single(page);
    mm_unmark_run(mm_span_in(bank, (struct mm_run){page, 1}));
    return true;
}
