#include "mm/frames/holder.h"

#include "mm/frames/misuse.h"

#define ALL_BITS (~(uint64_t)0)

void mm_page_misuse(const char *action, const struct mm_page *page)
{
    const uint32_t state = sync_load(&page->state);
    const char *mistake = "it holds objects or allocator data, and is not from mm_alloc_pages";
    if (state == MM_USE_NONE)
        mistake = "it is already free (double free), or is not from mm_alloc_pages";
    else if (state == MM_USE_RESERVED)
        mistake = "it is reserved";
    else if (mm_state_use(state) == MM_USE_PAGE)
        mistake = "it has other references; drop each with mm_page_put";

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad %s of page %p (pfn 0x%llx): %s", action, mm_page_address(page),
                  (unsigned long long)mm_page_to_pfn(page), mistake);
    mm_report_page_history(&report, page);
    mm_report_panic(&report);
}

/*
 * A run's frames: `head` of them up to a word's boundary, `words` whole words, and `tail` more.
 * A whole word is the caller's alone. Only those at the ends are shared, and need atomic updates.
 */
struct parts {
    size_t head, words, tail;
};

static struct parts parts_of(uint64_t pfn, size_t pages)
{
    const size_t head = min_size(-pfn % 64, pages);
    return (struct parts){head, (pages - head) / 64, (pages - head) % 64};
}

/* The frames are from 1 to 64, and share a word. */
static uint64_t bits_of(uint64_t pfn, size_t frames)
{
    return ALL_BITS >> (64 - frames) << (pfn % 64);
}

void mm_mark_held(struct mm_run run)
{
    if (run.pages == 1) {
        sync_store(&run.first->state, MM_USE_PAGE);
        return;
    }
    const struct mm_bank *const bank = mm_bank_of(run.first);
    const uint64_t pfn = mm_bank_pfn(bank, run.first);
    const struct parts parts = parts_of(pfn, run.pages);
    struct sync_u64 *word = mm_held_word(bank, pfn);
    if (parts.head != 0)
        sync_fetch_or64(word++, bits_of(pfn, parts.head));
    for (const struct sync_u64 *const end = word + parts.words; word != end; word++)
        sync_store64(word, ALL_BITS);
    if (parts.tail != 0)
        sync_fetch_or64(word, bits_of(0, parts.tail));
}

/* Debug builds use read-modify-writes throughout, to catch two frees at the same moment. */
static void unmark_single(struct mm_page *page)
{
    const uint32_t found = HARTWOOD_DEBUG
                               ? sync_compare_swap(&page->state, MM_USE_PAGE, MM_USE_NONE)
                               : sync_load(&page->state);
    if (found != MM_USE_PAGE)
        mm_page_misuse("free", page);
    sync_store(&page->state, MM_USE_NONE);
}

/* Pages that lack their bit must be held on their own. */
OUT_OF_LINE static void unmark_in_word(const struct mm_bank *bank, struct sync_u64 *word,
                                       uint64_t bits)
{
    uint64_t pfn = align_down(bank->first_pfn, MM_HUGE_PAGES) + (uint64_t)(word - bank->held) * 64;
    for (bits &= ~sync_fetch_and64(word, ~bits); bits != 0; pfn++, bits >>= 1) {
        if (bits & 1)
            unmark_single(&bank->pages[pfn - bank->first_pfn]);
    }
}

void mm_unmark_held(struct mm_run run)
{
    const struct mm_bank *const bank = mm_bank_of(run.first);
    const uint64_t pfn = mm_bank_pfn(bank, run.first);
    if (run.pages > bank->first_pfn + bank->count - pfn)
        sync_panic("mm: bad free of %zu pages at %p (pfn 0x%llx): they run past the end of memory, "
                   "or into another node",
                   run.pages, mm_page_address(run.first), (unsigned long long)pfn);
    if (run.pages == 1 && sync_load(&run.first->state) != MM_USE_NONE) {
        unmark_single(run.first);
        return;
    }
    const struct parts parts = parts_of(pfn, run.pages);
    struct sync_u64 *word = mm_held_word(bank, pfn);
    if (parts.head != 0)
        unmark_in_word(bank, word++, bits_of(pfn, parts.head));
    for (const struct sync_u64 *const end = word + parts.words; word != end; word++) {
        if (!HARTWOOD_DEBUG && LIKELY(sync_load64(word) == ALL_BITS))
            sync_store64(word, 0);
        else
            unmark_in_word(bank, word, ALL_BITS);
    }
    if (parts.tail != 0)
        unmark_in_word(bank, word, bits_of(0, parts.tail));
}
