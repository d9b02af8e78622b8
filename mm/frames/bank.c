#include "mm/frames/bank.h"

#include "sync/print.h"

struct mm_banks mm_banks;

SYNC_NOINLINE const struct mm_bank *mm_search_banks_by_pfn(const struct mm_banks *banks,
                                                           uint64_t pfn)
{
    const struct mm_bank_table *const table = mm_bank_table(banks);
    const struct mm_bank *const *bank = table->bank;
    for (size_t n = table->count; n > 1; n -= n / 2) {
        if (bank[n / 2]->first_pfn <= pfn)
            bank += n / 2;
    }
    return mm_bank_has_pfn(*bank, pfn) ? *bank : NULL;
}

SYNC_NOINLINE const struct mm_bank *mm_search_banks_by_page(const struct mm_banks *banks,
                                                            const struct mm_page *page)
{
    const uintptr_t address = (uintptr_t)page - banks->direct_map_offset;
    const struct mm_bank *const bank = mm_search_banks_by_pfn(banks, address >> MM_PAGE_SHIFT);
    return bank != NULL && mm_bank_has_page(bank, page) ? bank : NULL;
}

SYNC_NOINLINE void mm_not_a_descriptor(const struct mm_page *page)
{
    sync_panic("mm: %p is not a page descriptor", (const void *)page);
}

uint64_t mm_page_to_pfn(const struct mm_page *page)
{
    return mm_bank_pfn(mm_bank_of(page), page);
}

struct mm_page *mm_pfn_to_page(uint64_t pfn)
{
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, pfn);
    return bank != NULL ? mm_bank_page(bank, pfn) : NULL;
}

void *mm_page_address(const struct mm_page *page)
{
    return mm_pfn_address(&mm_banks, mm_page_to_pfn(page));
}

struct mm_page *mm_address_to_page(const void *address)
{
    return mm_pfn_to_page(((uintptr_t)address - mm_banks.direct_map_offset) >> MM_PAGE_SHIFT);
}
