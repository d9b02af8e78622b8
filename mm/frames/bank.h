/*
 * Banks map frames to descriptors. A bank is a stretch of one node's memory with only small holes,
 * and has one array of descriptors, which lies inside it. So descriptors compare as their frames
 * do, neighbours within a bank are page - 1 and page + 1, and the space between banks costs
 * nothing. All of this is constant after mm_init.
 */
#ifndef MM_FRAMES_BANK_H
#define MM_FRAMES_BANK_H

#include "mm/frames/descriptor.h"

struct mm_page_history;

struct mm_bank {
    uint64_t first_pfn;
    size_t count;
    struct mm_page *pages;
    struct sync_u64 *held;           /* see mm/frames/holder.h */
    struct mm_page_history *history; /* debug builds */
};

struct mm_banks {
    struct mm_bank *bank; /* at least one, in address order */
    size_t count;
    uintptr_t direct_map_offset;
};

/* NULL if no bank covers the frame. */
static inline const struct mm_bank *mm_bank_of_pfn(const struct mm_banks *banks, uint64_t pfn)
{
    const struct mm_bank *bank = banks->bank;
    for (size_t n = banks->count; n > 1; n -= n / 2) {
        if (bank[n / 2].first_pfn <= pfn)
            bank += n / 2;
    }
    return pfn - bank->first_pfn < bank->count ? bank : NULL;
}

/* NULL if `page` is not a descriptor. */
static inline const struct mm_bank *mm_bank_of_page(const struct mm_banks *banks,
                                                    const struct mm_page *page)
{
    const struct mm_bank *bank = banks->bank;
    for (size_t n = banks->count; n > 1; n -= n / 2) {
        if ((uintptr_t)bank[n / 2].pages <= (uintptr_t)page)
            bank += n / 2;
    }
    const uintptr_t offset = (uintptr_t)page - (uintptr_t)bank->pages;
    return offset % sizeof(*page) == 0 && offset / sizeof(*page) < bank->count ? bank : NULL;
}

static inline uint64_t mm_bank_pfn(const struct mm_bank *bank, const struct mm_page *page)
{
    return bank->first_pfn + (uint64_t)(page - bank->pages);
}

/* NULL if the frame is outside the bank. */
static inline struct mm_page *mm_bank_page(const struct mm_bank *bank, uint64_t pfn)
{
    return pfn - bank->first_pfn < bank->count ? &bank->pages[pfn - bank->first_pfn] : NULL;
}

static inline void *mm_pfn_address(const struct mm_banks *banks, uint64_t pfn)
{
    return (void *)((uintptr_t)(pfn << MM_PAGE_SHIFT) + banks->direct_map_offset);
}

/* The live allocator's banks. */
extern struct mm_banks mm_banks;

_Noreturn void mm_not_a_descriptor(const struct mm_page *page);

/* The live bank of a descriptor that a caller passed; panics if it is not one. */
static inline const struct mm_bank *mm_bank_of(const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of_page(&mm_banks, page);
    if (UNLIKELY(bank == NULL))
        mm_not_a_descriptor(page);
    return bank;
}

#endif
