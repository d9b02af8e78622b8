/*
 * mm_add_memory. A range falls into pieces: holes of a bank, which have their descriptors already,
 * and stretches outside every bank, each of which becomes a bank. New tables go at the start of the
 * piece with the most room.
 */
#include "mm/objects/registry.h"
#include "mm/whole/assemble.h"
#include "mm/whole/layout.h"

#define PAGE_CACHE_SHARE 8 /* larger page caches must not take more than 1/this of the room */

struct piece {
    struct mm_extent frames;
    const struct mm_bank *bank; /* NULL until it has one */
    struct mm_extent usable;    /* less its descriptors and any fence */
};

struct addition {
    struct mm_extent frames;
    const struct mm_bank_table *old_banks;
    size_t new_banks;
    struct mm_gain gain;
    struct mm_extent tables; /* at first, the room that there is for them */
    bool grows_page_caches;
};

/* `piece` starts as all zeros. */
static bool next_piece(const struct addition *addition, struct piece *piece)
{
    struct mm_extent frames = addition->frames;
    frames.first = max_size(frames.first, piece->frames.end);
    if (frames.first == frames.end)
        return false;
    const struct mm_bank *above = NULL; /* the first bank that ends after the piece starts */
    for (size_t i = addition->old_banks->count;
         i != 0 && mm_bank_end(addition->old_banks->bank[i - 1]) > frames.first; i--)
        above = addition->old_banks->bank[i - 1];

    if (above != NULL && mm_bank_has_pfn(above, frames.first)) {
        frames.end = min_size(frames.end, mm_bank_end(above));
        *piece = (struct piece){frames, above, frames};
        return true;
    }
    frames.end = min_size(frames.end, above != NULL ? above->first_pfn : UINT64_MAX);
    *piece = (struct piece){frames, NULL, frames};
    piece->usable.first += mm_plan_bank(frames).metadata_pages;
    /* No free run may span two banks, so a reserved page fences this one off from the next. */
    if (above != NULL && above->first_pfn == frames.end && piece->usable.first < frames.end &&
        mm_page_use(above->pages) != MM_USE_RESERVED)
        piece->usable.end--;
    return true;
}

static const char *survey_pieces(struct addition *addition)
{
    for (struct piece piece = {0}; next_piece(addition, &piece);) {
        for (uint64_t pfn = piece.frames.first; piece.bank != NULL && pfn < piece.frames.end;
             pfn++) {
            if (mm_page_use(mm_bank_page(piece.bank, pfn)) != MM_USE_HOLE)
                return "the range overlaps memory that the allocator already has";
        }
        addition->new_banks += piece.bank == NULL;
        mm_count_gain(&addition->gain, &mm_machine.shape, piece.usable.first, piece.usable.end);
        if (piece.usable.end - piece.usable.first > addition->tables.end - addition->tables.first)
            addition->tables = piece.usable;
    }
    return NULL;
}

static void add_banks(const struct addition *addition, struct mm_arena *arena)
{
    const struct mm_bank_table *const old = addition->old_banks;
    const size_t count = old->count + addition->new_banks;
    struct mm_bank *bank = mm_carve(arena, addition->new_banks * sizeof(*bank));
    struct mm_bank_table *const table =
        mm_carve(arena, sizeof(*table) + count * sizeof(*table->bank));
    if (arena->dry)
        return;
    table->count = old->count;
    __builtin_memcpy(table->bank, old->bank, old->count * sizeof(*old->bank));
    for (struct piece piece = {0}; next_piece(addition, &piece);) {
        if (piece.bank != NULL)
            continue;
        const struct mm_bank_plan plan = mm_plan_bank(piece.frames);
        *bank = mm_build_bank(&plan);
        mm_reserve((struct mm_span){bank, piece.usable.end, piece.frames.end});
        size_t at = table->count++;
        for (; at != 0 && table->bank[at - 1]->first_pfn > bank->first_pfn; at--)
            table->bank[at] = table->bank[at - 1];
        table->bank[at] = bank++;
    }
    sync_store_release64(&mm_banks.table, (uintptr_t)table);
}

/* Returns the pages that they take. */
static size_t add_tables(const struct addition *addition, bool dry)
{
    const unsigned node = addition->frames.node;
    const uintptr_t start = (uintptr_t)mm_pfn_address(&mm_banks, addition->tables.first);
    struct mm_arena arena = {start, dry};
    if (addition->new_banks != 0)
        add_banks(addition, &arena);
    if (mm_machine.node_zones[node] == NULL)
        mm_create_node(&arena, &mm_machine.shape, node);
    if (addition->grows_page_caches)
        mm_fit_page_caches(&arena, &mm_machine.shape, mm_machine.node_zones[node], addition->gain);
    return mm_pages_for(arena.next - start);
}

static void deal_pieces(const struct addition *addition)
{
    const struct mm_extent tables = addition->tables;
    const unsigned node = addition->frames.node;
    const size_t node_pages =
        mm_node_pages(node) + addition->gain.pages - (tables.end - tables.first);
    mm_reserve((struct mm_span){mm_bank_of_pfn(&mm_banks, tables.first), tables.first, tables.end});
    for (struct piece piece = {0}; next_piece(addition, &piece);) {
        struct mm_span span = {mm_bank_of_pfn(&mm_banks, piece.frames.first), piece.usable.first,
                               piece.usable.end};
        if (span.pfn == tables.first && span.end > tables.first)
            span.pfn = tables.end;
        mm_deal(node, span, node_pages, MM_HUGE_PAGES);
    }
}

/* During a pause. */
static const char *add_frames(struct mm_extent frames)
{
    struct addition addition = {frames, mm_bank_table(&mm_banks), .grows_page_caches = true};
    const char *const error = survey_pieces(&addition);
    if (error != NULL)
        return error;
    if (mm_machine.added_ranges == MM_MAX_ADDED_RANGES)
        return "the limit of 1024 added ranges is reached";
    const size_t room = addition.tables.end - addition.tables.first;
    addition.grows_page_caches = add_tables(&addition, true) <= room / PAGE_CACHE_SHARE;
    const size_t table_pages = add_tables(&addition, true);
    if (table_pages >= room)
        return "the range is too small: it has no page left after its own metadata";
    addition.tables.end = addition.tables.first + table_pages;

    for (unsigned id = 0; id < sync_cpu_count(); id++)
        mm_drain_cached_pages(mm_cpu_of(id)); /* their lists may be replaced */
    add_tables(&addition, false);
    deal_pieces(&addition);
    mm_order_fallbacks();
    for (struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        mm_cache_set_limits(cache);
    mm_machine.added_ranges++;
    return NULL;
}

const char *mm_add_memory(const struct mm_range *range)
{
    if (range == NULL)
        return "there is no range";
    if (range->end < range->start)
        return "the range ends before it starts";
    if (range->node >= MM_MAX_NODES)
        return "the range's node is not below MM_MAX_NODES";
    if (mm_zone_count() == 0)
        return "mm_init has not been called";
    const struct mm_config alone = {range, 1, .direct_map_offset = mm_banks.direct_map_offset};
    struct mm_extent frames;
    if (!mm_next_extent(&alone, &(size_t){0}, &frames))
        return "the range is too small: it holds no whole page";
    if (frames.end - frames.first > UINT32_MAX)
        return "the range is 16 TiB or larger";

    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    const char *const error = add_frames(frames);
    mm_resume(pause);
    return error;
}
