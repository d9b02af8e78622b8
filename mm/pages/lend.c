/* mm_keep_movable. A lent block is a hinted block that never goes back to its zone's policy. */
#include "mm/pages/drain.h"

static const char *why_not_free(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn += MM_BLOCK_PAGES) {
        if (mm_block_free_pages(mm_block_at(span.bank, pfn)) == MM_BLOCK_PAGES)
            continue;
        const uint64_t used = mm_next_frame((struct mm_span){span.bank, pfn, span.end}, false);
        return mm_use_is_outside_zones(mm_page_use(mm_bank_page(span.bank, used)))
                   ? "the range holds reserved frames, or a hole"
                   : "the range is not free: some of its frames are allocated";
    }
    return mm_span_is_allowed(span, MM_NO_TERMS) ? NULL : "the range lies on more than one node";
}

/* A hinted block has one lock, so a block that zones share goes to the one of its first frame. */
static struct mm_zone *unite(struct mm_span block)
{
    struct mm_block *const record = mm_block_at(block.bank, block.pfn);
    struct mm_zone *const heir = mm_zone_of(mm_run_of(block).first);
    if (record->zone != MM_MIXED_ZONES)
        return heir;
    for (uint64_t pfn = block.pfn; pfn < block.end; pfn++) {
        struct mm_page *const page = mm_bank_page(block.bank, pfn);
        struct mm_zone *const zone = mm_zone_of(page);
        zone->total_pages--;
        heir->total_pages++;
        zone->first_pfn += zone != heir && zone->first_pfn == pfn;
        page->zone = (uint8_t)heir->id;
    }
    heir->end_pfn = max_size(heir->end_pfn, block.end);
    heir->whole_blocks++;
    record->zone = (uint16_t)heir->id;
    return heir;
}

const char *mm_keep_movable(uint64_t first_pfn, size_t n)
{
    if (mm_zone_count() == 0)
        return "mm_init has not been called";
    if (n == 0)
        return "the range is empty";
    if (first_pfn % MM_BLOCK_PAGES != 0 || n % MM_BLOCK_PAGES != 0)
        return "the range is not made of whole, aligned 2 MiB blocks";
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, first_pfn);
    if (bank == NULL || n > mm_bank_end(bank) - first_pfn)
        return "the range is not all in the allocator's memory, or crosses a hole or a node's end";

    const struct mm_span span = {bank, first_pfn, first_pfn + n};
    const struct mm_section pause = mm_pause_drained(MM_SWEEP_ALL, MM_CALL_SITE);
    const char *const error = why_not_free(span);
    for (uint64_t pfn = span.pfn; error == NULL && pfn < span.end; pfn += MM_BLOCK_PAGES) {
        const struct mm_span block = {bank, pfn, pfn + MM_BLOCK_PAGES};
        if (mm_kind_at(bank, pfn) == MM_KIND_LENT)
            continue;
        mm_zones_take(block);
        mm_zone_lend(unite(block), block);
    }
    mm_resume(pause);
    return error;
}
