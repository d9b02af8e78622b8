#include "mm/whole/layout.h"

#include "mm/frames/misuse.h"
#include "mm/zones/nodes.h"

/* A bank may have this many pages of holes, such as a kernel image, plus a share of its size. */
#define MM_HOLE_PAGES 1024
#define MM_HOLE_SHARE 64

static size_t length(struct mm_extent extent)
{
    return extent.end - extent.first;
}

/* The lowest range above the one that `cursor` counts to from 1, as such a number; else 0. */
static size_t next_range(const struct mm_config *config, size_t cursor)
{
    const struct mm_range *const ranges = config->ranges;
    const uint64_t floor = cursor != 0 ? ranges[cursor - 1].end : 0;
    size_t lowest = 0;
    for (size_t i = 0; i < config->range_count; i++) {
        if (ranges[i].start >= floor && ranges[i].start != ranges[i].end &&
            (lowest == 0 || ranges[i].start < ranges[lowest - 1].start))
            lowest = i + 1;
    }
    return lowest;
}

bool mm_next_extent(const struct mm_config *config, size_t *cursor, struct mm_extent *extent)
{
    for (size_t next = next_range(config, *cursor); next != 0;) {
        struct mm_range range = config->ranges[next - 1];
        do {
            range.end = config->ranges[next - 1].end;
            *cursor = next;
            next = next_range(config, next);
        } while (next != 0 && config->ranges[next - 1].start == range.end &&
                 config->ranges[next - 1].node == range.node);
        *extent =
            (struct mm_extent){mm_pages_for(range.start), range.end >> MM_PAGE_SHIFT, range.node};
        /* With the MMU off, frame 0 would have the address NULL. */
        if ((uintptr_t)(extent->first << MM_PAGE_SHIFT) + config->direct_map_offset == 0)
            extent->first++;
        if (extent->first < extent->end)
            return true;
    }
    return false;
}

static size_t descriptor_bytes(struct mm_extent span)
{
    return align_up(length(span) * sizeof(struct mm_page), SYNC_CACHE_LINE);
}

static size_t block_count(struct mm_extent span)
{
    return (span.end - 1) / MM_BLOCK_PAGES - span.first / MM_BLOCK_PAGES + 1;
}

static size_t block_bytes(struct mm_extent span)
{
    return block_count(span) * sizeof(struct mm_block);
}

static size_t history_bytes(struct mm_extent span)
{
    return HARTWOOD_DEBUG ? length(span) * sizeof(struct mm_page_history) : 0;
}

static size_t metadata_pages(struct mm_extent span)
{
    return mm_pages_for(descriptor_bytes(span) + block_bytes(span) + history_bytes(span));
}

struct mm_bank_plan mm_plan_bank(struct mm_extent extent)
{
    return (struct mm_bank_plan){extent, extent, metadata_pages(extent)};
}

bool mm_next_bank(const struct mm_config *config, size_t *cursor, struct mm_bank_plan *plan)
{
    struct mm_extent next;
    if (!mm_next_extent(config, cursor, &next))
        return false;
    *plan = mm_plan_bank(next);

    size_t usable = length(next);
    for (size_t ahead = *cursor; mm_next_extent(config, &ahead, &next); *cursor = ahead) {
        const struct mm_extent span = {plan->span.first, next.end, next.node};
        const struct mm_extent largest =
            length(next) > length(plan->largest) ? next : plan->largest;
        usable += length(next);
        if (next.node != plan->span.node ||
            length(span) - usable > MM_HOLE_PAGES + usable / MM_HOLE_SHARE ||
            metadata_pages(span) > length(largest) / 4)
            break;
        *plan = (struct mm_bank_plan){span, largest, metadata_pages(span)};
    }
    return true;
}

void mm_reserve(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn++)
        sync_store(&mm_bank_page(span.bank, pfn)->state, MM_USE_RESERVED);
}

struct mm_bank mm_bank_of_plan(const struct mm_bank_plan *plan)
{
    const struct mm_extent span = plan->span;
    char *const memory = mm_pfn_address(&mm_banks, plan->largest.first);
    char *const blocks = memory + descriptor_bytes(span);
    return (struct mm_bank){
        .first_pfn = span.first,
        .count = length(span),
        .pages = (struct mm_page *)memory,
        .blocks = (struct mm_block *)blocks,
        .history = (struct mm_page_history *)(blocks + block_bytes(span)),
    };
}

void mm_prepare_bank(const struct mm_bank_plan *plan)
{
    const struct mm_bank bank = mm_bank_of_plan(plan);
    for (size_t i = 0; i < bank.count; i++)
        bank.pages[i] = (struct mm_page){.state = {MM_USE_HOLE}};
    __builtin_memset(bank.blocks, 0, block_bytes(plan->span) + history_bytes(plan->span));
    for (size_t i = 0; i < block_count(plan->span); i++)
        bank.blocks[i].zone = MM_MIXED_ZONES;
    mm_reserve(
        (struct mm_span){&bank, plan->largest.first, plan->largest.first + plan->metadata_pages});
}
