/*
 * mm_compact. It looks once at the pages of each partly free 2 MiB block, and notes a rating in the
 * block's record. Then it empties victims, the blocks with the fewest pages, into targets: those
 * that cannot be emptied, and next the fullest. Each cursor only moves on, so the time is linear in
 * the memory. Two compactions at once overwrite each other's ratings, which are only hints.
 */
#include "mm/pages/attempt.h"
#include "mm/pages/drain.h"
#include "mm/pages/hooks.h"
#include "mm/pages/move.h"

/* mm_block.rating: the pages in use, the node, and a flag. It is 0 for a full or free block. */
#define MM_USED_MASK  0x3ffU
#define MM_PINNED     MM_BLOCK_PAGES /* in place of the pages in use */
#define MM_NODE_SHIFT 10
#define MM_SETTLED    0x80000000U /* it has taken pages or refused to give one, and is not emptied */

#define MM_GRADE_PAGES 32 /* blocks that differ by less are equally good places */
#define MM_RUN_ORDERS  10 /* of runs that move: up to 2^9 pages */

/* A cursor passes over all blocks once for each level, and stops at those of that level. A victim's
 * level is its pages in use, and rises. A target's is that divided by MM_GRADE_PAGES, and falls. */
struct cursor {
    uint64_t pfn;
    uint32_t level;
};

struct compaction {
    unsigned node;
    const void *site;
    size_t room; /* the free pages of the node's rated blocks */

    struct cursor victim;
    uint32_t next_level;                  /* the lowest above the victim's that this lap has seen */
    struct cursor targets[MM_RUN_ORDERS]; /* a gap that is too short for one run may suit another */
};

static uint32_t rate_block(struct mm_span block, bool moves_runs, const void *site)
{
    struct mm_section section = mm_enter(site);
    const uint64_t first_free = mm_next_frame(block, true);
    const size_t free = mm_block_free_pages(mm_block_at(block.bank, block.pfn));
    uint32_t rating = 0;
    if (first_free != block.end && free != MM_BLOCK_PAGES) {
        rating =
            block.end - block.pfn == MM_BLOCK_PAGES ? MM_BLOCK_PAGES - (uint32_t)free : MM_PINNED;
        for (struct mm_span next = block; next.pfn < block.end && rating != MM_PINNED;
             next = (struct mm_span){block.bank, next.end, block.end}) {
            if (!mm_has_budget())
                mm_next_step(&section);
            if (mm_next_obstacle(&next, moves_runs) >= MM_OBSTACLE_CACHED)
                rating = MM_PINNED;
        }
        rating |= mm_zone_of(mm_bank_page(block.bank, first_free))->node << MM_NODE_SHIFT;
    }
    mm_leave(section);
    return rating;
}

static struct sync_u32 *rating_of(struct mm_span block)
{
    return &mm_block_at(block.bank, block.pfn)->rating;
}

/* 0 unless the block is a rated one of the compaction's node. */
static uint32_t used_pages(const struct compaction *compaction, uint32_t rating)
{
    return (rating & ~MM_SETTLED) >> MM_NODE_SHIFT == compaction->node ? rating & MM_USED_MASK : 0;
}

static void settle(struct mm_span block)
{
    sync_store(rating_of(block), sync_load(rating_of(block)) | MM_SETTLED);
}

static struct mm_page *take_in_block(struct mm_span block, struct mm_shape shape, const void *site)
{
    const uint64_t pfn = mm_find_room(block, shape);
    if (pfn == block.end)
        return NULL;
    struct mm_request request = mm_request_for(shape.pages, MM_NO_TERMS, site);
    request.terms.mobility = MM_MOBILITY_MOVABLE;
    request = mm_request_at(&request, (struct mm_span){block.bank, pfn, pfn + shape.pages});
    return mm_make_attempt(mm_take_held, &request);
}

static struct mm_page *place_in_fullest(const struct mm_page *from, struct mm_shape shape,
                                        void *arg)
{
    (void)from;
    struct compaction *const compaction = arg;
    struct cursor *const target = &compaction->targets[floor_log2(2 * shape.pages - 1)];
    for (; target->level != UINT32_MAX; *target = (struct cursor){0, target->level - 1}) {
        for (struct mm_span block = {.end = target->pfn}; mm_next_block(&block);) {
            const uint32_t used = used_pages(compaction, sync_load(rating_of(block)));
            if (used == 0 || used / MM_GRADE_PAGES != target->level ||
                mm_block_free_pages(mm_block_at(block.bank, block.pfn)) < shape.pages)
                continue;
            struct mm_page *const to = take_in_block(block, shape, compaction->site);
            if (to != NULL) {
                target->pfn = block.pfn;
                settle(block);
                compaction->room -= min_size(compaction->room, shape.pages);
                return to;
            }
        }
    }
    return NULL;
}

static bool next_victim(struct compaction *compaction, struct mm_span *block)
{
    struct cursor *const victim = &compaction->victim;
    while (victim->level != MM_PINNED) {
        for (*block = (struct mm_span){.end = victim->pfn}; mm_next_block(block);) {
            const uint32_t rating = sync_load(rating_of(*block));
            const uint32_t used = rating & MM_SETTLED ? 0 : used_pages(compaction, rating);
            victim->pfn = block->end;
            if (used == victim->level)
                return true;
            if (used > victim->level && used < compaction->next_level)
                compaction->next_level = used;
        }
        *victim = (struct cursor){0, compaction->next_level};
        compaction->next_level = MM_PINNED;
    }
    return false;
}

static size_t compact_node(struct compaction *compaction, size_t wanted, bool moves_runs)
{
    for (unsigned order = 0; order < MM_RUN_ORDERS; order++)
        compaction->targets[order].level = MM_PINNED / MM_GRADE_PAGES;
    for (struct mm_span block = {0}; mm_next_block(&block);) {
        if (used_pages(compaction, sync_load(rating_of(block))) != 0)
            compaction->room += mm_block_free_pages(mm_block_at(block.bank, block.pfn));
    }
    struct mm_move move = {.moves_runs = moves_runs,
                           .place = place_in_fullest,
                           .arg = compaction,
                           .site = compaction->site};
    size_t emptied = 0;
    /* With less room than a block, counting the victim's own, pages would move in vain. */
    while (emptied < wanted && compaction->room >= MM_BLOCK_PAGES &&
           next_victim(compaction, &move.window)) {
        const uint32_t rating = sync_load(rating_of(move.window));
        const size_t free = MM_BLOCK_PAGES - compaction->victim.level;
        if (move.window.end - move.window.pfn != MM_BLOCK_PAGES)
            continue;
        sync_store(rating_of(move.window), 0);
        if (mm_empty_window(&move) != MM_MOVE_OK) {
            sync_store(rating_of(move.window), rating | MM_SETTLED);
            continue;
        }
        const struct mm_section section = mm_enter(compaction->site);
        mm_release_won(section.cpu, &move);
        mm_leave(section);
        compaction->room -= min_size(compaction->room, free);
        emptied++;
    }
    return emptied;
}

size_t mm_compact(size_t blocks)
{
    const void *const site = MM_CALL_SITE;
    const struct mm_callable_hooks hooks = mm_callable_hooks(site);
    if (blocks == 0 || !hooks.moves)
        return 0;
    mm_resume(mm_pause_drained(MM_SWEEP_ALL, site));
    unsigned nodes = 0; /* a bit for each that has a rated block */
    for (struct mm_span block = {0}; mm_next_block(&block);) {
        const uint32_t rating = rate_block(block, hooks.moves_runs, site);
        sync_store(rating_of(block), rating);
        nodes |= (unsigned)(rating != 0) << (rating >> MM_NODE_SHIFT);
    }
    size_t emptied = 0;
    for (; nodes != 0 && emptied < blocks; nodes &= nodes - 1) {
        struct compaction compaction = {.node = trailing_zeros(nodes),
                                        .site = site,
                                        .victim.level = 1,
                                        .next_level = MM_PINNED};
        emptied += compact_node(&compaction, blocks - emptied, hooks.moves_runs);
    }
    return emptied;
}
