#include "mm/held.h"

#include "mm/debug.h"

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

/* The bits of the frames [pfn, end) that share a word with pfn. */
static uint64_t bits_in_word(uint64_t pfn, uint64_t end)
{
    const uint64_t from_pfn = ALL_BITS << (pfn % 64);
    return end / 64 == pfn / 64 ? from_pfn & (mm_held_bit(end) - 1) : from_pfn;
}

/* A word that the run fills is the caller's alone. Only the words at its ends are shared. */
void mm_mark_held(struct mm_run run)
{
    if (run.pages == 1) {
        sync_store(&run.first->state, MM_USE_PAGE);
        return;
    }
    const struct mm_bank *const bank = mm_bank_of(run.first);
    uint64_t pfn = mm_bank_pfn(bank, run.first);
    const uint64_t end = pfn + run.pages;
    for (struct sync_u64 *word = mm_held_word(bank, pfn); pfn < end; word++, pfn = (pfn | 63) + 1) {
        const uint64_t bits = bits_in_word(pfn, end);
        if (bits == ALL_BITS)
            sync_store64(word, ALL_BITS);
        else
            sync_fetch_or64(word, bits);
    }
}

static void unmark_single(struct mm_page *page)
{
    if (sync_load(&page->state) != MM_USE_PAGE)
        mm_page_misuse("free", page);
    sync_store(&page->state, MM_USE_NONE);
}

OUT_OF_LINE static void unmark_singles(const struct mm_bank *bank, uint64_t word_pfn, uint64_t bits)
{
    for (uint64_t pfn = word_pfn; bits != 0; pfn++, bits >>= 1) {
        if (bits & 1)
            unmark_single(&bank->pages[pfn - bank->first_pfn]);
    }
}

void mm_unmark_held(struct mm_run run)
{
    const struct mm_bank *const bank = mm_bank_of(run.first);
    uint64_t pfn = mm_bank_pfn(bank, run.first);
    if (run.pages > bank->first_pfn + bank->count - pfn)
        sync_panic("mm: bad free of %zu pages at %p (pfn 0x%llx): they run past the end of memory",
                   run.pages, mm_page_address(run.first), (unsigned long long)pfn);
    if (run.pages == 1 && sync_load(&run.first->state) != MM_USE_NONE) {
        unmark_single(run.first);
        return;
    }
    const uint64_t end = pfn + run.pages;
    for (struct sync_u64 *word = mm_held_word(bank, pfn); pfn < end; word++, pfn = (pfn | 63) + 1) {
        const uint64_t bits = bits_in_word(pfn, end);
        const uint64_t found = bits == ALL_BITS ? sync_load64(word) : sync_fetch_and64(word, ~bits);
        if (bits == ALL_BITS)
            sync_store64(word, 0);
        if (bits & ~found)
            unmark_singles(bank, align_down(pfn, 64), bits & ~found);
    }
}
