/*
 * mm_add_memory. A range falls into parts: holes of a bank, which have their descriptors already,
 * and stretches outside every bank, each of which becomes a bank. New tables go at the start of the
 * part with the most room.
 *
 * The range is first marked as pending, so that no other call takes it. Its descriptors are then
 * written while all CPUs run. One pause publishes them as holes, and further short pauses deal the
 * frames out to the zones.
 */
#include "mm/objects/registry.h"
#include "mm/pages/drain.h"
#include "mm/whole/assemble.h"
#include "mm/whole/layout.h"

#define MM_DEAL_FRAMES 4096 /* for each pause */

struct part {
    struct mm_extent frames;
    const struct mm_bank *bank; /* NULL until it has one */
    struct mm_extent usable;    /* less its descriptors and any fence */
};

struct addition {
    struct mm_extent frames;
    const struct mm_bank_table *old_banks;
    size_t new_banks;
    size_t pages;            /* that it has yet to deal out */
    struct mm_extent tables; /* at first, the room that there is for them */
    struct addition *next;
};

static struct addition *pending; /* changed in a pause */

static const char overlap_error[] = "the range overlaps memory that the allocator already has";

/* `part` starts as all zeros. */
static bool next_part(const struct addition *addition, struct part *part)
{
    struct mm_extent frames = addition->frames;
    frames.first = max_size(frames.first, part->frames.end);
    if (frames.first == frames.end)
        return false;
    const struct mm_bank *above = NULL; /* the first bank that ends after the part starts */
    for (size_t i = addition->old_banks->count;
         i != 0 && mm_bank_end(addition->old_banks->bank[i - 1]) > frames.first; i--)
        above = addition->old_banks->bank[i - 1];

    if (above != NULL && mm_bank_has_pfn(above, frames.first)) {
        frames.end = min_size(frames.end, mm_bank_end(above));
        *part = (struct part){frames, above, frames};
        return true;
    }
    frames.end = min_size(frames.end, above != NULL ? above->first_pfn : UINT64_MAX);
    *part = (struct part){frames, NULL, frames};
    part->usable.first += mm_plan_bank(frames).metadata_pages;
    /* No free run may span two banks, so a reserved page fences this one off from the next. */
    if (above != NULL && above->first_pfn == frames.end && part->usable.first < frames.end &&
        mm_page_use(above->pages) != MM_USE_RESERVED)
        part->usable.end--;
    return true;
}

static const char *survey_parts(struct addition *addition)
{
    for (struct part part = {0}; next_part(addition, &part);) {
        for (uint64_t pfn = part.frames.first; part.bank != NULL && pfn < part.frames.end; pfn++) {
            if (mm_page_use(mm_bank_page(part.bank, pfn)) != MM_USE_HOLE)
                return overlap_error;
        }
        addition->new_banks += part.bank == NULL;
        addition->pages += part.usable.end - part.usable.first;
        if (part.usable.end - part.usable.first > addition->tables.end - addition->tables.first)
            addition->tables = part.usable;
    }
    return NULL;
}

static void prepare_banks(const struct addition *addition)
{
    for (struct part part = {0}; next_part(addition, &part);) {
        const struct mm_bank_plan plan = mm_plan_bank(part.frames);
        if (part.bank == NULL)
            mm_prepare_bank(&plan);
    }
}

static void add_banks(const struct addition *addition, struct mm_arena *arena)
{
    const struct mm_bank_table *const old = mm_bank_table(&mm_banks);
    const size_t count = old->count + addition->new_banks;
    struct mm_bank *bank = mm_carve(arena, addition->new_banks * sizeof(*bank));
    struct mm_bank_table *const table =
        mm_carve(arena, sizeof(*table) + count * sizeof(*table->bank));
    if (arena->dry)
        return;
    table->count = old->count;
    __builtin_memcpy(table->bank, old->bank, old->count * sizeof(*old->bank));
    for (struct part part = {0}; next_part(addition, &part);) {
        if (part.bank != NULL)
            continue;
        const struct mm_bank_plan plan = mm_plan_bank(part.frames);
        *bank = mm_bank_of_plan(&plan);
        mm_machine.metadata_bytes +=
            (plan.metadata_pages + part.frames.end - part.usable.end) * MM_PAGE_SIZE;
        mm_reserve((struct mm_span){bank, part.usable.end, part.frames.end});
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
        mm_create_node(&arena, &mm_machine.settings, node);
    return mm_pages_for(arena.next - start);
}

/* These two run during a pause. */
static const char *why_not_taken(const struct addition *addition)
{
    if (mm_machine.added_ranges == MM_MAX_ADDED_RANGES)
        return "the limit of 1024 added ranges is reached";
    if (add_tables(addition, true) >= addition->tables.end - addition->tables.first)
        return "the range is too small: it has no page left after its own metadata";
    return NULL;
}

static void publish(struct addition *addition)
{
    struct mm_extent *const tables = &addition->tables;
    const size_t table_pages = add_tables(addition, true);
    tables->end = tables->first + table_pages;
    add_tables(addition, false);
    mm_reserve(
        (struct mm_span){mm_bank_of_pfn(&mm_banks, tables->first), tables->first, tables->end});
    mm_machine.metadata_bytes += table_pages * MM_PAGE_SIZE;
    addition->pages -= table_pages;
    mm_machine.added_ranges++;
}

/* It begins and ends in a pause. */
static void deal_parts(struct addition *addition, struct mm_section *pause)
{
    const unsigned node = addition->frames.node;
    mm_order_fallbacks(); /* for a new node */
    for (struct part part = {0}; next_part(addition, &part);) {
        struct mm_span span = {mm_bank_of_pfn(&mm_banks, part.frames.first), part.usable.first, 0};
        if (span.pfn == addition->tables.first && part.usable.end > span.pfn)
            span.pfn = addition->tables.end;
        for (; span.pfn < part.usable.end; span.pfn = span.end) {
            if (!mm_has_budget())
                mm_next_pause(pause);
            span.end =
                min_size(align_down(span.pfn + MM_DEAL_FRAMES, MM_BLOCK_PAGES), part.usable.end);
            mm_deal(node, span, mm_node_pages(node) + addition->pages, MM_BLOCK_PAGES);
            mm_spend(MM_PAUSE_WORK * (span.end - span.pfn) / (MM_DEAL_FRAMES - MM_BLOCK_PAGES));
            addition->pages -= span.end - span.pfn;
        }
    }
    mm_order_fallbacks();
}

static bool mark_pending(struct addition *addition, const void *site)
{
    const struct mm_section pause = mm_pause(site);
    const struct addition *other = pending;
    while (other != NULL && (other->frames.end <= addition->frames.first ||
                             other->frames.first >= addition->frames.end))
        other = other->next;
    if (other == NULL) {
        addition->old_banks = mm_bank_table(&mm_banks);
        addition->next = pending;
        pending = addition;
    }
    mm_resume(pause);
    return other == NULL;
}

static const char *add_frames(struct mm_extent frames, const void *site)
{
    struct addition addition = {.frames = frames};
    if (!mark_pending(&addition, site))
        return overlap_error;
    const char *error = survey_parts(&addition);
    struct mm_section pause = mm_pause(site);
    /* Asked first so that a refused range is not written to, and again after other CPUs ran. */
    if (error == NULL && (error = why_not_taken(&addition)) == NULL) {
        mm_resume(pause);
        prepare_banks(&addition);
        pause = mm_pause_drained(MM_SWEEP_BINS,
                                 site); /* what is cached may be lower or farther than this */
    }
    if (error == NULL && (error = why_not_taken(&addition)) == NULL) {
        publish(&addition);
        deal_parts(&addition, &pause);
    }
    struct addition **link = &pending;
    while (*link != &addition)
        link = &(*link)->next;
    *link = addition.next;
    mm_resume(pause);
    return error;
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
    return add_frames(frames, MM_CALL_SITE);
}
