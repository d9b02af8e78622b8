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

struct mm_span mm_first_overlap(uint64_t pfn, uint64_t end)
{
    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    size_t low = 0; /* the first bank that ends after pfn */
    for (size_t high = table->count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (mm_bank_end(table->bank[middle]) > pfn)
            high = middle;
        else
            low = middle + 1;
    }
    if (pfn >= end || low == table->count || table->bank[low]->first_pfn >= end)
        return (struct mm_span){0};
    const struct mm_bank *const bank = table->bank[low];
    return (struct mm_span){bank, max_size(bank->first_pfn, pfn), min_size(mm_bank_end(bank), end)};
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
