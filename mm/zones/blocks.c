#include "mm/zones/blocks.h"

#define MM_BLOCKS_TRIED 4 /* of a list, before a request goes on to the next */

/* See mm_spend. */
#define MM_ROOM_WORK     40 /* for a look at one block's free map */
#define MM_DOUBLING_WORK 30 /* more, for each doubling of the length that is looked for */
#define MM_CHANGE_WORK   30 /* for taking or giving a short stretch of it */

static struct mm_block_set *set_of(struct mm_blocks *blocks, const struct mm_block *block)
{
    return &blocks->of[sync_load(&block->kind)];
}

static unsigned list_by_eighths(size_t free)
{
    return free != 0 ? (unsigned)(free - 1) / (MM_BLOCK_PAGES / MM_EIGHTHS) : MM_FULL_LIST;
}

/* The list for a block with so many free pages. One that a CPU fills stays until it is full. */
static unsigned due_list(const struct mm_block *block, size_t free)
{
    return block->list > MM_FULL_LIST && free != 0 ? block->list : list_by_eighths(free);
}

static unsigned own_list(void)
{
    return MM_FULL_LIST + 1 + mm_this_cpu()->sync.id % MM_FILLERS;
}

static void link_block(struct mm_block_set *set, struct mm_block *block, unsigned list)
{
    struct mm_block *const head = set->lists[list];
    block->list = (uint16_t)list;
    block->next = head != NULL ? head : block;
    block->previous = head != NULL ? head->previous : block;
    block->next->previous = block->previous->next = set->lists[list] = block;
    sync_store(&set->listed, sync_load(&set->listed) | 1U << list);
    set->count++;
}

static void unlink_block(struct mm_block_set *set, const struct mm_block *block)
{
    block->next->previous = block->previous;
    block->previous->next = block->next;
    if (set->lists[block->list] == block)
        set->lists[block->list] = block->next != block ? block->next : NULL;
    if (block->next == block)
        sync_store(&set->listed, sync_load(&set->listed) & ~(1U << block->list));
    set->count--;
}

static void relink_block(struct mm_block_set *set, struct mm_block *block, unsigned list)
{
    unlink_block(set, block);
    link_block(set, block, list);
}

static void begin_filling(struct mm_block_set *set, struct mm_block *block)
{
    struct mm_block *const old = set->lists[own_list()];
    if (old != NULL)
        relink_block(set, old, list_by_eighths(mm_block_free_pages(old)));
    relink_block(set, block, own_list());
}

void mm_blocks_adopt(struct mm_blocks *blocks, struct mm_span span, enum mm_block_kind kind)
{
    struct mm_block *const block = mm_block_at(span.bank, span.pfn);
    MM_ASSERT(mm_block_free_pages(block) == MM_BLOCK_PAGES && block->zone != MM_MIXED_ZONES);
    block->first = mm_run_of(span).first;
    sync_store(&block->kind, kind);
    link_block(&blocks->of[kind], block, list_by_eighths(mm_block_free_pages(block)));
    blocks->of[kind].empty++;
    blocks->stretches[MM_WORD_FRAMES] += MM_BLOCK_WORDS;
    if (kind != MM_KIND_LENT)
        begin_filling(&blocks->of[kind], block);
}

/* Frames of one word. Freeing them joins the stretches on both sides, and taking them parts one. */
static void change_word(struct mm_blocks *blocks, struct sync_u64 *word, unsigned first,
                        unsigned count, bool free)
{
    const uint64_t old = sync_load64(word), bits = MM_ALL_BITS >> (MM_WORD_FRAMES - count) << first;
    MM_ASSERT((old & bits) == (free ? 0 : bits));
    sync_store64(word, old ^ bits);
    /* The rest is for the statistics: these are the free stretches next to the bits. */
    const unsigned below = first - floor_log2((~old & (bits - 1) & ~bits) << 1 | 1);
    const unsigned above = trailing_zeros(~(old >> (first + count - 1) >> 1));
    const uint32_t change = free ? 1 : (uint32_t)-1;
    blocks->stretches[below] -= change; /* nobody reads the count for length 0 */
    blocks->stretches[above] -= change;
    blocks->stretches[below + count + above] += change;
}

bool mm_blocks_set_free(struct mm_blocks *blocks, struct mm_block *block, uint64_t pfn, size_t n,
                        bool free)
{
    struct mm_block_set *const set = set_of(blocks, block);
    const size_t before = mm_block_free_pages(block), after = free ? before + n : before - n;
    mm_spend(MM_CHANGE_WORK + n / 2);
    do {
        const unsigned first = pfn % MM_WORD_FRAMES;
        const unsigned count = (unsigned)min_size(n, MM_WORD_FRAMES - first);
        change_word(blocks, mm_map_word(block, pfn), first, count, free);
        pfn += count;
        n -= count;
    } while (n != 0);
    sync_store(&block->free_pages, (uint32_t)after);
    if (due_list(block, after) != block->list)
        relink_block(set, block, due_list(block, after));
    if (SYNC_LIKELY((free ? after : before) != MM_BLOCK_PAGES))
        return false;
    if (!free || set == &blocks->of[MM_KIND_LENT]) {
        set->empty += free ? 1 : (size_t)-1;
        return false;
    }
    unlink_block(set, block);
    sync_store(&block->kind, MM_KIND_POLICY);
    blocks->stretches[MM_WORD_FRAMES] -= MM_BLOCK_WORDS;
    return true;
}

/* The first room in the block for 1 to `runs` runs in a row. All zeros if there is none. */
static struct mm_span room_in_block(const struct mm_block *block, struct mm_shape shape,
                                    size_t runs)
{
    struct mm_span room = mm_block_span(block);
    mm_spend(MM_ROOM_WORK + MM_DOUBLING_WORK * floor_log2(min_size(shape.pages, MM_WORD_FRAMES)));
    if (mm_block_free_pages(block) < shape.pages ||
        (room.pfn = mm_find_room(room, shape)) == room.end)
        return (struct mm_span){0};
    room.end = min_size(room.end, room.pfn + runs * shape.pages);
    room.end = mm_next_frame(room, false);
    room.end -= (uint32_t)(room.end - room.pfn) % (uint32_t)shape.pages;
    return room;
}

/* A block without room goes to the back, so the next request tries others. */
static struct mm_span room_in_list(struct mm_block **list, struct mm_shape shape, size_t runs)
{
    const struct mm_block *const first = *list;
    for (unsigned tried = 1;; tried++) {
        const struct mm_span room = room_in_block(*list, shape, runs);
        if (room.bank != NULL || (*list = (*list)->next) == first || tried == MM_BLOCKS_TRIED ||
            !mm_has_budget())
            return room;
    }
}

uint32_t mm_blocks_on_offer(const struct mm_blocks *blocks, enum mm_block_kind kind,
                            enum mm_choice choice)
{
    const uint32_t an_eighth_free = (1U << MM_EIGHTHS) - 2;
    return sync_load(&blocks->of[kind].listed) &
           (choice <= MM_FRESH ? an_eighth_free | 1U << own_list() : ~(1U << MM_FULL_LIST));
}

static unsigned best_list(uint32_t lists, enum mm_choice choice)
{
    const uint32_t eighths = lists & ((1U << MM_EIGHTHS) - 1);
    if (choice <= MM_FRESH && lists != eighths)
        return own_list();
    return choice == MM_SEIZE && eighths != 0 ? floor_log2(eighths) : trailing_zeros(lists);
}

struct mm_span mm_blocks_take(struct mm_blocks *blocks, enum mm_block_kind kind,
                              enum mm_choice choice, struct mm_shape shape, size_t runs)
{
    struct mm_block_set *const set = &blocks->of[kind];
    /* A new block has room, and any block on offer has a page. Every other search gives up when the
     * budget is gone, since search.c can still find the run. */
    const bool is_sure = choice == MM_FRESH || (shape.pages == 1 && shape.align == 1);
    for (uint32_t lists = mm_blocks_on_offer(blocks, kind, choice);
         lists != 0 && (is_sure || mm_has_budget());) {
        const unsigned list = best_list(lists, choice);
        const struct mm_span room = room_in_list(&set->lists[list], shape, runs);
        lists &= ~(1U << list);
        if (room.bank == NULL)
            continue;
        struct mm_block *const block = set->lists[list];
        if (choice <= MM_FRESH && list < MM_EIGHTHS)
            begin_filling(set, block);
        if (choice == MM_SEIZE) {
            unlink_block(set, block);
            sync_store(&block->kind, MM_KIND_SEIZED);
            link_block(set_of(blocks, block), block, list_by_eighths(mm_block_free_pages(block)));
        }
        mm_blocks_set_free(blocks, block, room.pfn, room.end - room.pfn, false);
        return room;
    }
    return (struct mm_span){0};
}

/* It stops at the first block that is wrong, so that the counts disagree. */
static size_t free_in_list(const struct mm_block_set *set, unsigned list, unsigned kind,
                           unsigned zone, size_t *count)
{
    size_t free = 0;
    for (const struct mm_block *block = set->lists[list]; block != NULL;
         block = block->next != set->lists[list] ? block->next : NULL) {
        if (block->next->previous != block || block->list != list ||
            due_list(block, mm_block_free_pages(block)) != list ||
            sync_load(&block->kind) != kind || block->zone != zone ||
            (sync_load(&set->listed) >> list & 1) == 0 ||
            (mm_block_free_pages(block) == MM_BLOCK_PAGES && kind != MM_KIND_LENT))
            break;
        free += mm_block_free_pages(block);
        ++*count;
    }
    return free;
}

const char *mm_blocks_check(const struct mm_blocks *blocks, unsigned zone)
{
    size_t uncovered = 0;
    for (unsigned kind = 0; kind < MM_BLOCK_KINDS; kind++) {
        size_t count = 0;
        for (unsigned list = 0; list < MM_BLOCK_LISTS; list++)
            uncovered += free_in_list(&blocks->of[kind], list, kind, zone, &count);
        if (count != blocks->of[kind].count)
            return "a hinted block is on the wrong list, or is miscounted";
    }
    for (size_t length = 1; length < SYNC_COUNT_OF(blocks->stretches); length++)
        uncovered -= length * blocks->stretches[length];
    return uncovered != 0 ? "the free stretches of its hinted blocks are miscounted" : NULL;
}
