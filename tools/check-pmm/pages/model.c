/*
 * Makes a trial's calls and judges each answer against a map of the pages.
 *
 * A wrong count or a wrong NULL is only a suspicion at first. `finish` then takes all that is
 * left, which tells whether pages are lost, are handed out twice, or are merely miscounted.
 */
#include "tools/check-pmm/pages/model.h"

#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/machine.h"
#include "tools/check-pmm/trial/trial.h"
#include "tools/check-pmm/trial/watch.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WATCHED_REFS 256 /* of a block, the first so many pages */

static const struct layout *layout;
static unsigned features;
static bool is_free[LAB_PAGES], is_held[LAB_PAGES];
static size_t taken[MAX_CALLS];       /* pages that each live allocation occupies, by id */
static bool left_with_ref[LAB_PAGES]; /* the last holder freed the page with a ref of 1 */
static bool requesting;               /* the last call is an alloc_pages that is yet to be judged */

static struct {
    enum fault fault;
    size_t call_count, count;
    char detail[200];
} suspicion;

PRINTF(2) static void suspect(enum fault fault, const char *format, ...)
{
    if (suspicion.fault != NO_FAULT)
        return;
    suspicion.fault = fault;
    suspicion.call_count = outcome->call_count;
    suspicion.count = outcome->last_count;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(suspicion.detail, sizeof(suspicion.detail), format, arguments);
    va_end(arguments);
}

bool model_suspicious(void)
{
    return suspicion.fault != NO_FAULT;
}

/* The first page from `page` on whose flag is `value`, or `end`. */
static size_t find(const bool *flags, bool value, size_t page, size_t end)
{
    const bool *const found = page < end ? memchr(flags + page, value, end - page) : NULL;
    return found == NULL ? end : (size_t)(found - flags);
}

static bool all_free(size_t first, size_t count)
{
    return first < LAB_PAGES && count <= LAB_PAGES - first &&
           find(is_free, false, first, first + count) == first + count;
}

bool model_next_run(struct block *run)
{
    run->first = find(is_free, true, run->first + run->count, LAB_PAGES);
    run->count = find(is_free, false, run->first, LAB_PAGES) - run->first;
    return run->count != 0;
}

/*
 * Free pages that oblige the manager to grant n, or none. For a buddy that is an aligned part of a
 * block which it gave when it was fresh, so its own alignment and largest order are respected.
 */
static struct block room_for(size_t n)
{
    if (layout->any_run || layout->blocks == NULL) {
        for (struct block run = {0}; model_next_run(&run);) {
            if (run.count >= n)
                return run;
        }
        return (struct block){0};
    }
    const size_t size = power_above(n);
    for (size_t i = 0; i < layout->block_count; i++) {
        const size_t first = layout->blocks[i].first, end = first + layout->blocks[i].count;
        for (size_t page = first; page + size <= end; page += size) {
            page = first + align_up(find(is_free, true, page, end) - first, size);
            if (page + size <= end && all_free(page, size))
                return (struct block){page, size};
        }
    }
    return (struct block){0};
}

static void note_whether_request_may_fail(void)
{
    outcome->may_fail =
        requesting && room_for(outcome->calls[outcome->call_count - 1].n).count == 0;
}

/* The features that freeing this block would use. */
static unsigned features_of_free(struct block block)
{
    if (layout->any_run)
        return all_free(block.first - 1, 1) || all_free(block.first + block.count, 1) ? MERGING : 0;
    unsigned needed = 0;
    size_t offset = block.first - layout->origin;
    for (size_t size = power_above(block.count);; size *= 2) {
        offset = align_down(offset, size);
        const size_t buddy = layout->origin + (offset ^ size);
        if (!all_free(buddy, size))
            return needed | (all_free(buddy, 1) ? SPLIT_BUDDY : 0);
        needed = MERGING;
    }
}

static void read_count(void)
{
    watch_enter("nr_free_pages");
    outcome->last_count = lab_count();
    watch_leave();
}

static void give_range(size_t first, size_t end)
{
    watch_enter("init_memmap");
    lab_init_memmap(machine_descriptor(first), end - first);
    watch_leave();
}

static void start(void)
{
    watch_on_fault = note_whether_request_may_fail;
    watch_mends_lists = !(features & SELF_LINKS);
    const struct range range = layout->range;
    if (layout->blocks == NULL) {
        for (size_t page = range.first; page < range.first + range.count; page++)
            is_free[page] = range_has(&range, page);
    }
    for (size_t i = 0; layout->blocks != NULL && i < layout->block_count; i++)
        memset(is_free + layout->blocks[i].first, true, layout->blocks[i].count);

    watch_enter("init");
    lab_init();
    outcome->stage = IN_INIT_MEMMAP;
    const size_t end = range.first + range.count;
    if (range.gap != 0 && range.high_first)
        give_range(range.gap + 1, end);
    give_range(range.first, range.gap != 0 ? range.gap : end);
    if (range.gap != 0 && !range.high_first)
        give_range(range.gap + 1, end);
    machine_check_descriptors();
    read_count();
    outcome->first_count = outcome->last_count;
    outcome->stage = IN_CALLS;
}

static struct call *record(struct call call)
{
    if (outcome->call_count == MAX_CALLS) {
        outcome->cut_short = true;
        watch_finish();
    }
    outcome->calls[outcome->call_count] = call;
    return &outcome->calls[outcome->call_count++];
}

static void check_count(size_t before, size_t expected, const char *action, size_t pages)
{
    if ((features & COUNTING) && outcome->last_count != expected)
        suspect(MISCOUNT,
                "The last call %s %zu page%s, but nr_free_pages() went from %zu to %zu instead of "
                "%zu.",
                action, pages, pages == 1 ? "" : "s", before, outcome->last_count, expected);
}

static void set_held(struct block block, bool held)
{
    memset(is_held + block.first, held, block.count);
    memset(is_free + block.first, !held, block.count);
    machine_set_held(block, held);
}

static const char *describe(struct block block)
{
    static char text[64];
    const ptrdiff_t first = (ptrdiff_t)block.first;
    if (block.count == 1)
        snprintf(text, sizeof(text), "page %td", first);
    else
        snprintf(text, sizeof(text), "pages %td to %td", first, first + (ptrdiff_t)block.count - 1);
    return text;
}

static void check_block(size_t n, struct block block)
{
    const struct range *const range = &layout->range;
    const size_t last = block.first + block.count - 1;
    if (!range_has(range, block.first) || !range_has(range, last) ||
        (range->gap != 0 && range->gap - block.first < block.count)) {
        outcome->stray_page = range_has(range, block.first) ? last : block.first;
        watch_fail(OUTSIDE, "alloc_pages(%zu) took %s, but the range is %zu to %zu.", n,
                   describe(block), range->first, range->first + range->count - 1);
    }
    const size_t held = find(is_held, true, block.first, block.first + block.count);
    if (held < block.first + block.count)
        watch_fail(OVERLAP, "alloc_pages(%zu) took %s, but page %zu is still in use.", n,
                   describe(block), held);
}

/* ucore counts a page's mappings in `ref`, from 0, and frees its page tables with a count of 1. */
static void take_refs(size_t first, size_t n)
{
    for (size_t page = first; page < first + min_size(n, WATCHED_REFS); page++) {
        const int ref = lab_ref(machine_descriptor(page));
        if (ref == 1 && left_with_ref[page]) {
            outcome->uses_refs = true;
            watch_fail(STALE_REF,
                       "alloc_pages(%zu) handed out page %zu with the ref of 1 that its last "
                       "holder left in it.",
                       n, page);
        }
        if (ref != 0)
            watch_fail(
                CHANGED_REF,
                "alloc_pages(%zu) handed out page %zu with a ref of %d, which no caller put there.",
                n, page, ref);
        left_with_ref[page] = false;
    }
    lab_set_ref(machine_descriptor(first), 1);
    left_with_ref[first] = true;
}

static void check_refs(size_t first, size_t n)
{
    for (size_t page = first; page < first + min_size(n, WATCHED_REFS); page++) {
        const int ref = lab_ref(machine_descriptor(page));
        if (ref != (page == first)) {
            outcome->uses_refs = true;
            watch_fail(CHANGED_REF,
                       "The ref of page %zu went from %d to %d while the page was in use.", page,
                       page == first, ref);
        }
    }
}

static size_t pages_taken(size_t n, size_t counted)
{
    if (!layout->hides_rounding && (counted == n || counted == power_above(n)))
        return counted;
    return layout->rounds ? power_above(n) : n;
}

static void judge_refusal(size_t n, size_t count_before)
{
    const struct block room = layout->blocks != NULL ? room_for(n) : (struct block){0};
    if (room.count != 0)
        suspect(REFUSED, "alloc_pages(%zu) returned NULL with %s free.", n, describe(room));
    check_count(count_before, count_before, "took", 0);
}

size_t model_alloc(size_t n)
{
    if (!(features & ANY_SIZE))
        n = power_above(n);
    if (!(features & FAILING) && room_for(n).count == 0)
        return NO_PAGE;
    const size_t before = outcome->last_count;
    struct call *const call = record((struct call){ALLOC, outcome->call_count, n, NO_PAGE});
    requesting = true;
    watch_enter("alloc_pages");
    const void *const descriptor = lab_alloc(n);
    read_count();
    if (descriptor == NULL) {
        requesting = false;
        judge_refusal(n, before);
        return NO_PAGE;
    }

    ptrdiff_t page = 0;
    if (!machine_page_of(descriptor, &page))
        watch_fail(BAD_POINTER, "alloc_pages(%zu) returned neither NULL nor an element of pages[].",
                   n);
    call->page = (size_t)page;
    const struct block block = {call->page, pages_taken(n, before - outcome->last_count)};
    check_block(n, block);
    requesting = false;
    set_held(block, true);
    if (features & REFS)
        take_refs(block.first, n);
    taken[call->id] = block.count;
    check_count(before, before - block.count, "took", block.count);
    return call->id;
}

bool model_free(size_t id)
{
    const struct call allocation = outcome->calls[id];
    const struct block block = {allocation.page, taken[id]};
    if ((~features & (MERGING | SPLIT_BUDDY)) != 0 && (features_of_free(block) & ~features) != 0)
        return false;
    const size_t before = outcome->last_count;
    if (features & REFS)
        check_refs(block.first, allocation.n);
    taken[id] = 0;
    record((struct call){FREE, id, allocation.n, allocation.page});
    set_held(block, false);
    watch_enter("free_pages");
    lab_free(machine_descriptor(block.first), allocation.n);
    read_count();
    check_count(before, before + block.count, "should give back", block.count);
    return true;
}

void model_take_all(size_t largest)
{
    for (size_t size = largest; size != 0; size /= 2) {
        while (model_alloc(size) != NO_PAGE)
            continue;
    }
}

static void finish(void)
{
    machine_check_descriptors();
    for (size_t id = 0; id < outcome->call_count && (features & REFS); id++) {
        if (taken[id] != 0)
            check_refs(outcome->calls[id].page, outcome->calls[id].n);
    }
    if (!model_suspicious())
        return;
    model_take_all(power_below(layout->range.count));
    outcome->call_count = suspicion.call_count;
    outcome->last_count = suspicion.count;
    outcome->show_count = suspicion.fault == MISCOUNT;

    size_t lost = 0;
    for (struct block run = {0}; model_next_run(&run);)
        lost += run.count;
    if (lost == 0)
        watch_fail(suspicion.fault, "%s", suspicion.detail);
    watch_fail(LOST, "%s No request of any size gets page %zu any more (%zu lost in all).",
               suspicion.detail, find(is_free, true, 0, LAB_PAGES), lost);
}

struct body {
    void (*play)(const void *argument);
    const void *argument;
};

static void play_body(const void *body_pointer)
{
    const struct body *const body = body_pointer;
    start();
    body->play(body->argument);
    finish();
}

enum fault model_run(const struct layout *new_layout, unsigned new_features,
                     void (*body)(const void *), const void *argument)
{
    layout = new_layout;
    features = new_features;
    return trial_run(layout->range, play_body, &(struct body){body, argument});
}
