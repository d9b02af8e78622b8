#include "mm/whole/layout.h"

#include "mm/frames/misuse.h"

/* A bank may have this many pages of holes, such as a kernel image, plus a share of its size. */
#define HOLE_PAGES 1024
#define HOLE_SHARE 64

static size_t length(struct mm_extent extent)
{
    return extent.end - extent.first;
}

bool mm_next_extent(const struct mm_config *config, size_t *cursor, struct mm_extent *extent)
{
    while (*cursor < config->range_count) {
        struct mm_range range = config->ranges[(*cursor)++];
        for (; *cursor < config->range_count; (*cursor)++) {
            const struct mm_range *const next = &config->ranges[*cursor];
            if (next->start != range.end || next->node != range.node)
                break;
            range.end = next->end;
        }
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
    return align_up(length(span) * sizeof(struct mm_page), CACHE_LINE);
}

static size_t bitmap_bytes(struct mm_extent span)
{
    return (align_up(span.end, MM_HUGE_PAGES) - align_down(span.first, MM_HUGE_PAGES)) / 8;
}

static size_t history_bytes(struct mm_extent span)
{
    return HARTWOOD_DEBUG ? length(span) * sizeof(struct mm_page_history) : 0;
}

static size_t metadata_pages(struct mm_extent span)
{
    return mm_pages_for(descriptor_bytes(span) + bitmap_bytes(span) + history_bytes(span));
}

bool mm_next_bank(const struct mm_config *config, size_t *cursor, struct mm_bank_plan *plan)
{
    struct mm_extent next;
    if (!mm_next_extent(config, cursor, &next))
        return false;
    *plan = (struct mm_bank_plan){next, next, metadata_pages(next)};

    size_t usable = length(next);
    for (size_t ahead = *cursor; mm_next_extent(config, &ahead, &next); *cursor = ahead) {
        const struct mm_extent span = {plan->span.first, next.end, next.node};
        const struct mm_extent largest =
            length(next) > length(plan->largest) ? next : plan->largest;
        usable += length(next);
        if (next.node != plan->span.node ||
            length(span) - usable > HOLE_PAGES + usable / HOLE_SHARE ||
            metadata_pages(span) > length(largest) / 4)
            break;
        *plan = (struct mm_bank_plan){span, largest, metadata_pages(span)};
    }
    return true;
}

struct mm_bank mm_build_bank(const struct mm_bank_plan *plan)
{
    const struct mm_extent span = plan->span;
    char *const memory = mm_pfn_address(&mm_banks, plan->largest.first);
    char *const bitmap = memory + descriptor_bytes(span);
    const struct mm_bank bank = {
        .first_pfn = span.first,
        .count = length(span),
        .pages = (struct mm_page *)memory,
        .held = (struct sync_u64 *)bitmap,
        .history = (struct mm_page_history *)(bitmap + bitmap_bytes(span)),
    };
    for (size_t i = 0; i < bank.count; i++)
        bank.pages[i] = (struct mm_page){.state = {MM_USE_RESERVED}, .zone = MM_NO_ZONE};
    __builtin_memset(bitmap, 0, bitmap_bytes(span) + history_bytes(span));
    return bank;
}
