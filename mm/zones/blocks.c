#include "mm/zones/blocks.h"

#include "mm/frames/cpu.h"

#define MM_BLOCKS_TRIED  4  /* of a list, before a request goes on to the next */
#define MM_SEARCH_WORK   40 /* for a look at one block's bitmap; see mm_spend */
#define MM_DOUBLING_WORK 20 /* more, for each doubling of the length that is looked for */
#define MM_GLANCE_WORK   16 /* for one that its record rules out */
#define MM_LIST_WORK     8  /* for a turn to the next list */

static struct mm_block_set *set_of(struct mm_blocks *blocks, const struct mm_huge *huge)
{
    return &blocks->of[sync_load(&huge->kind)];
}

static unsigned list_for(const struct mm_huge *huge)
{
    const size_t free = mm_huge_free_pages(huge);
    if (free == 0)
        return MM_FULL_LIST;
    return huge->filler != NULL ? MM_FILLING_LIST
                                : (unsigned)(free - 1) / (MM_HUGE_PAGES / MM_EIGHTHS);
}

static void link_block(struct mm_block_set *set, struct mm_huge *huge)
{
    huge->list = (uint16_t)list_for(huge);
    struct mm_huge *const head = set->lists[huge->list];
    huge->next = head != NULL ? head : huge;
    huge->previous = head != NULL ? head->previous : huge;
    huge->next->previous = huge->previous->next = set->lists[huge->list] = huge;
}

static void unlink_block(struct mm_block_set *set, const struct mm_huge *huge)
{
    huge->next->previous = huge->previous;
    huge->previous->next = huge->next;
    if (set->lists[huge->list] == huge)
        set->lists[huge->list] = huge->next != huge ? huge->next : NULL;
}

/* `filler` is a slot of mm_block_set.filling, or NULL. */
static void set_filler(struct mm_block_set *set, struct mm_huge *huge, struct mm_huge **filler)
{
    unlink_block(set, huge);
    if (huge->filler != NULL)
        *huge->filler = NULL;
    huge->filler = filler;
    if (filler != NULL)
        *filler = huge;
    link_block(set, huge);
}

/* The block joins its set (change is 1) or leaves it (-1). */
static void count_block(struct mm_block_set *set, const struct mm_huge *huge, size_t change)
{
    const size_t free = mm_huge_free_pages(huge);
    set->count += change;
    set->empty += free == MM_HUGE_PAGES ? change : 0;
    sync_store64(&set->free_pages, sync_load64(&set->free_pages) + change * free);
}

static void set_kind(struct mm_blocks *blocks, struct mm_huge *huge, enum mm_block_kind kind)
{
    if (sync_load(&huge->kind) != MM_BLOCK_POLICY) {
        set_filler(set_of(blocks, huge), huge, NULL);
        unlink_block(set_of(blocks, huge), huge);
        count_block(set_of(blocks, huge), huge, (size_t)-1);
    }
    sync_store(&huge->kind, kind);
    if (kind != MM_BLOCK_POLICY) {
        link_block(&blocks->of[kind], huge);
        count_block(&blocks->of[kind], huge, 1);
    }
}

static struct mm_huge **own_filler(struct mm_block_set *set)
{
    return &set->filling[mm_this_cpu()->sync.id % MM_FILLERS];
}

void mm_blocks_fill(struct mm_blocks *blocks, struct mm_huge *huge)
{
    struct mm_block_set *const set = set_of(blocks, huge);
    if (*own_filler(set) != NULL)
        set_filler(set, *own_filler(set), NULL);
    set_filler(set, huge, own_filler(set));
}

void mm_blocks_adopt(struct mm_blocks *blocks, struct mm_span block, enum mm_block_kind kind)
{
    struct mm_huge *const huge = mm_huge_of(block.bank, block.pfn);
    MM_ASSERT(mm_huge_free_pages(huge) == MM_HUGE_PAGES && huge->zone != MM_MIXED_ZONES);
    huge->first = mm_run_of(block).first;
    set_kind(blocks, huge, kind);
    blocks->stretches[MM_HUGE_PAGES]++;
}

void mm_blocks_dismiss(struct mm_blocks *blocks, struct mm_huge *huge)
{
    set_kind(blocks, huge, MM_BLOCK_POLICY);
    blocks->stretches[MM_HUGE_PAGES]--;
}

/* The span joins the free frames on both sides of it, or parts them. Nobody reads length 0. */
static void count_stretches(struct mm_blocks *blocks, struct mm_span span, uint32_t change)
{
    const uint64_t start = align_down(span.pfn, MM_HUGE_PAGES), end = start + MM_HUGE_PAGES;
    const size_t below =
        mm_count_trailing((struct mm_span){span.bank, start, span.pfn}, MM_MAP_FREE);
    const uint64_t stop =
        mm_next_frame((struct mm_span){span.bank, span.end, end}, MM_MAP_FREE, false);
    blocks->stretches[below] -= change;
    blocks->stretches[stop - span.end] -= change;
    blocks->stretches[below + stop - span.pfn] += change;
}

void mm_blocks_set_free(struct mm_blocks *blocks, struct mm_span span, bool free)
{
    struct mm_huge *const huge = mm_huge_of(span.bank, span.pfn);
    struct mm_block_set *const set = set_of(blocks, huge);
    count_block(set, huge, (size_t)-1);
    count_stretches(blocks, span, free ? 1 : (uint32_t)-1);
    mm_set_free(span, free);
    count_block(set, huge, 1);
    if (list_for(huge) != huge->list)
        set_filler(set, huge, NULL); /* if it had one, it is full now */
}

SYNC_FLATTEN static struct mm_span room_in(const struct mm_huge *huge, struct mm_fit fit,
                                           size_t copies)
{
    if (!mm_may_have_room(huge, fit)) {
        mm_spend(MM_GLANCE_WORK);
        return (struct mm_span){0};
    }
    struct mm_span room = mm_block_span(huge);
    mm_spend(MM_SEARCH_WORK + MM_DOUBLING_WORK * floor_log2(min_size(fit.pages, MM_WORD_FRAMES)));
    room.pfn = mm_find_room(room, fit);
    if (room.pfn == room.end)
        return (struct mm_span){0};
    room.end = min_size(room.end, room.pfn + copies * fit.pages);
    if (copies > 1)
        room.end =
            room.pfn + (mm_next_frame(room, MM_MAP_FREE, false) - room.pfn) / fit.pages * fit.pages;
    return room;
}

/* A block without room goes to the back, so the next request tries others. */
static struct mm_span room_in_list(struct mm_huge **list, struct mm_fit fit, size_t copies)
{
    const struct mm_huge *const first = *list;
    for (unsigned tried = 0; first != NULL && tried < MM_BLOCKS_TRIED; tried++) {
        const struct mm_span room = room_in(*list, fit, copies);
        if (room.bank != NULL)
            return room;
        *list = (*list)->next;
        if (*list == first || !mm_has_budget())
            break;
    }
    return (struct mm_span){0};
}

struct mm_span mm_blocks_choose(struct mm_blocks *blocks, enum mm_block_kind kind,
                                enum mm_choice choice, struct mm_fit fit, size_t copies)
{
    struct mm_block_set *const set = &blocks->of[kind];
    const struct mm_huge *const filling = *own_filler(set);
    struct mm_span room = {0};
    if (choice == MM_FILL && filling != NULL && (room = room_in(filling, fit, copies)).bank != NULL)
        return room;

    const unsigned first = choice == MM_FILL ? 1 : 0,
                   end = choice == MM_FILL ? MM_EIGHTHS : MM_FULL_LIST;
    /* Any listed block has room for one page. A longer run gives up here when the budget is gone,
     * since search.c can still find it. */
    const bool is_single = fit.pages == 1 && fit.align == 1;
    for (unsigned i = first; room.bank == NULL && i < end && (is_single || mm_spend(MM_LIST_WORK));
         i++) {
        const unsigned list = choice == MM_SEIZE && i < MM_EIGHTHS ? MM_EIGHTHS - 1 - i : i;
        room = room_in_list(&set->lists[list], fit, copies);
    }
    if (room.bank != NULL && choice == MM_SEIZE)
        set_kind(blocks, mm_huge_of(room.bank, room.pfn), MM_BLOCK_SEIZED);
    if (room.bank != NULL && choice == MM_FILL)
        mm_blocks_fill(blocks, mm_huge_of(room.bank, room.pfn));
    return room;
}

void mm_blocks_visit(const struct mm_blocks *blocks,
                     void (*visit)(const struct mm_huge *huge, void *arg), void *arg)
{
    for (unsigned i = 0; i < MM_BLOCK_KINDS * MM_BLOCK_LISTS; i++) {
        const struct mm_huge *const first =
            blocks->of[i / MM_BLOCK_LISTS].lists[i % MM_BLOCK_LISTS];
        for (const struct mm_huge *huge = first; huge != NULL;
             huge = huge->next != first ? huge->next : NULL)
            visit(huge, arg);
    }
}

static size_t free_in_list(const struct mm_block_set *set, unsigned list, unsigned kind,
                           unsigned zone, size_t *count)
{
    size_t free = 0;
    const struct mm_huge *huge = set->lists[list];
    while (huge != NULL) {
        if (huge->next->previous != huge || huge->list != list || list_for(huge) != list ||
            sync_load(&huge->kind) != kind || huge->zone != zone ||
            (huge->filler != NULL && *huge->filler != huge) ||
            (mm_huge_free_pages(huge) == MM_HUGE_PAGES && kind != MM_BLOCK_LENT))
            break; /* so the counts will disagree */
        free += mm_huge_free_pages(huge);
        ++*count;
        huge = huge->next != set->lists[list] ? huge->next : NULL;
    }
    return free;
}

const char *mm_blocks_check(const struct mm_blocks *blocks, unsigned zone)
{
    size_t uncovered = 0;
    for (unsigned kind = 0; kind < MM_BLOCK_KINDS; kind++) {
        const struct mm_block_set *const set = &blocks->of[kind];
        size_t count = 0, free = 0;
        for (unsigned list = 0; list < MM_BLOCK_LISTS; list++)
            free += free_in_list(set, list, kind, zone, &count);
        if (count != set->count || free != sync_load64(&set->free_pages))
            return "a hinted block is on the wrong list, or is miscounted";
        uncovered += free;
    }
    for (size_t length = 1; length <= MM_HUGE_PAGES; length++)
        uncovered -= length * blocks->stretches[length];
    return uncovered != 0 ? "the free stretches of its hinted blocks are miscounted" : NULL;
}
