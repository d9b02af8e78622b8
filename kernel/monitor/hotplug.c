#include "kernel/monitor/hotplug.h"

#include "kernel/lib/areas.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/options.h"
#include "kernel/lib/summary.h"
#include "kernel/lib/text.h"
#include "kernel/monitor/holdings.h"
#include "kernel/monitor/tables.h"

#define MAX_OFF_RANGES 64
#define BLOCK_PAGES    512        /* 2 MiB */
#define PATIENCE       5000000000 /* nanoseconds */

struct frames {
    uint64_t first_pfn;
    size_t count;
};

static struct frames off_ranges[MAX_OFF_RANGES];
static size_t off_count;
static monitor_spare_finder *next_spare;
static uint64_t spare_from; /* all spare memory below it has been added */
static bool has_lent;

void monitor_set_spare(monitor_spare_finder *find)
{
    next_spare = find;
    spare_from = 0;
    has_lent = false;
}

static struct mm_stats stats_now(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats;
}

void monitor_compact(const struct request *request)
{
    uint64_t wanted = SIZE_MAX;
    if (request->words[0] != NULL &&
        (!hartwood_parse_number(request->words[0], &wanted) || wanted == 0)) {
        monitor_error("\"%s\" is not a number of 2 MiB blocks, such as 4", request->words[0]);
        return;
    }
    monitor_note_zones();
    const uint64_t before = stats_now().moved_pages;
    const size_t blocks = mm_compact(wanted);
    const uint64_t moved = stats_now().moved_pages - before;
    sync_printf("freed %zu block%s of 2 MiB by moving %lu page%s\n", blocks, monitor_plural(blocks),
                moved, monitor_plural(moved));
    monitor_print_changes();
}

static void print_range(const char *verb, uint64_t start, uint64_t end)
{
    sync_printf("%s [0x%lx, 0x%lx), %s\n", verb, start, end, hartwood_size(end - start).text);
}

static void print_frames(const char *verb, struct frames frames)
{
    print_range(verb, frames.first_pfn << MM_PAGE_SHIFT,
                (frames.first_pfn + frames.count) << MM_PAGE_SHIFT);
}

static void list(void)
{
    struct mm_range spare = {.end = spare_from};
    size_t lines = off_count;
    for (; next_spare(spare.end, &spare); lines++)
        print_range("spare", spare.start, spare.end);
    for (size_t i = 0; i < off_count; i++)
        print_frames("off", off_ranges[i]);
    if (lines == 0)
        sync_printf("no memory is spare, and none is off\n");
}

static size_t spare_pages(void)
{
    size_t pages = 0;
    for (struct mm_range spare = {.end = spare_from}; next_spare(spare.end, &spare);)
        pages += (spare.end - spare.start) >> MM_PAGE_SHIFT;
    return pages;
}

static void add(const char *amount)
{
    const size_t available = spare_pages();
    uint64_t pages = available;
    if (amount != NULL && !text_equal(amount, "all") && !monitor_parse_pages(amount, &pages))
        return;
    if (available == 0)
        monitor_error("no memory is spare; in the kernel, mem= holds some back");
    else if (pages > available)
        monitor_error("only %s is spare", hartwood_size(available << MM_PAGE_SHIFT).text);

    for (struct mm_range range;
         pages != 0 && pages <= available && next_spare(spare_from, &range);) {
        const bool is_part = (range.end - range.start) >> MM_PAGE_SHIFT > pages;
        if (is_part)
            range.end = range.start + (pages << MM_PAGE_SHIFT);
        const char *const refusal = mm_add_memory(&range);
        if (refusal == NULL)
            print_range("added", range.start, range.end);
        else
            monitor_error("[0x%lx, 0x%lx): %s", range.start, range.end, refusal);
        /* A whole range that is refused would otherwise stand before the others for good. */
        if (refusal == NULL || !is_part)
            spare_from = range.end;
        pages -= (range.end - range.start) >> MM_PAGE_SHIFT;
    }
}

static bool claim(struct frames frames)
{
    return mm_claim_pages(frames.first_pfn, frames.count, MM_INSIST) != NULL;
}

/* The mover refuses only a page that another hart is just mapping or freeing, so that passes. */
static bool claim_patiently(struct frames frames)
{
    const uint64_t deadline = hartwood_nanoseconds() + PATIENCE;
    for (;;) {
        const uint64_t refused = stats_now().refused_moves;
        if (claim(frames))
            return true;
        if (stats_now().refused_moves == refused || hartwood_nanoseconds() > deadline)
            return false;
    }
}

/* How many frames are in each state. */
struct census {
    size_t of[MM_PAGE_ALLOCATED + 1];
};

static struct census take_census(struct frames frames)
{
    struct census census = {{0}};
    static uint8_t states[16384];
    for (size_t done = 0, count; done < frames.count; done += count) {
        count = min_size(sizeof(states), frames.count - done);
        mm_get_page_states(frames.first_pfn + done, count, states);
        for (size_t i = 0; i < count; i++)
            census.of[states[i]]++;
    }
    return census;
}

static size_t count_missing(struct frames frames)
{
    const struct census census = take_census(frames);
    return census.of[MM_PAGE_HOLE] + census.of[MM_PAGE_RESERVED];
}

static bool claim_at(struct frames frames)
{
    const size_t missing = count_missing(frames);
    if (missing != 0)
        return monitor_error("%zu of those pages are reserved, or are not the allocator's",
                             missing);
    if (claim_patiently(frames))
        return true;
    hartwood_areas_evacuate(frames.first_pfn << MM_PAGE_SHIFT, (frames.first_pfn + frames.count)
                                                                   << MM_PAGE_SHIFT);
    if (claim_patiently(frames))
        return true;
    const struct census census = take_census(frames);
    if (census.of[MM_PAGE_SLAB] + census.of[MM_PAGE_ALLOCATED] == 0)
        return monitor_error("the range could not be taken; it must lie on one node");
    return monitor_error(
        "the range holds %zu slab and %zu allocated pages, and not all can move out",
        census.of[MM_PAGE_SLAB], census.of[MM_PAGE_ALLOCATED]);
}

static uint64_t highest_pfn(uint64_t *lowest)
{
    uint64_t highest = 0;
    *lowest = UINT64_MAX;
    struct mm_zone_stats zone;
    for (unsigned i = 0; mm_get_zone_stats(i, &zone); i++) {
        if (zone.total_pages != 0) {
            *lowest = min_size(*lowest, zone.first_pfn);
            highest = max_size(highest, zone.end_pfn);
        }
    }
    return highest;
}

/* Where the monitor picks the place: at a multiple of 2 MiB, or of less for a smaller range. */
static uint64_t align_for(size_t pages, uint64_t pfn)
{
    return align_down(pfn, min_size((size_t)1 << floor_log2(pages), BLOCK_PAGES));
}

static bool claim_highest(struct frames *frames)
{
    uint64_t lowest;
    for (uint64_t end = highest_pfn(&lowest); end >= lowest + frames->count;) {
        frames->first_pfn = align_for(frames->count, end - frames->count);
        if (mm_pfn_to_page(frames->first_pfn) != NULL && claim(*frames))
            return true;
        end = frames->first_pfn + frames->count - 1;
    }
    return monitor_error("no range of that size is free of pages that cannot move");
}

static bool claim_around(struct frames *frames, bool may_align)
{
    const struct frames aligned = {align_for(frames->count, frames->first_pfn), frames->count};
    if (may_align && count_missing(aligned) == 0)
        *frames = aligned;
    return claim_at(*frames);
}

static void switch_off(const char *amount, const char *place)
{
    uint64_t pages = 0, address = 0;
    if (!monitor_parse_pages(amount, &pages) ||
        (place != NULL && !monitor_parse_address(place, &address)))
        return;
    struct frames frames = {address >> MM_PAGE_SHIFT, pages};
    const uint64_t before = stats_now().moved_pages;
    if (pages > mm_nr_free_pages()) {
        monitor_error("only %s is free", hartwood_size(mm_nr_free_pages() << MM_PAGE_SHIFT).text);
    } else if (off_count == MAX_OFF_RANGES) {
        monitor_error("%d ranges can be off at most; `memory on` puts them back", MAX_OFF_RANGES);
    } else if (place != NULL && place[0] != '#' && address % MM_PAGE_SIZE != 0) {
        monitor_error("0x%lx is not the start of a page", address);
    } else if (place != NULL ? claim_around(&frames, place[0] == '#') : claim_highest(&frames)) {
        off_ranges[off_count++] = frames;
        print_frames("took out", frames);
        const uint64_t moved = stats_now().moved_pages - before;
        if (moved != 0)
            sync_printf("  the allocator moved %lu page%s\n", moved, monitor_plural(moved));
    }
}

static void put_back(size_t index)
{
    mm_free_pages(mm_pfn_to_page(off_ranges[index].first_pfn), off_ranges[index].count);
    for (off_count--; index < off_count; index++)
        off_ranges[index] = off_ranges[index + 1];
}

static void switch_on(const char *place)
{
    const bool all = place == NULL || text_equal(place, "all");
    uint64_t address = 0;
    if (!all && !monitor_parse_address(place, &address))
        return;
    const size_t before = off_count;
    for (size_t i = off_count; i-- != 0;) {
        if (all || (address >> MM_PAGE_SHIFT) - off_ranges[i].first_pfn < off_ranges[i].count) {
            print_frames("put back", off_ranges[i]);
            put_back(i);
        }
    }
    if (off_count == before)
        monitor_error("no memory is off%s; `memory` lists what is", all ? "" : " there");
}

static void lend(const char *amount, const char *place)
{
    uint64_t pages = 0, address = 0;
    if (!monitor_parse_pages(amount, &pages) || !monitor_parse_address(place, &address))
        return;
    const struct frames frames = {address >> MM_PAGE_SHIFT, pages};
    const char *const refusal = address % MM_PAGE_SIZE != 0
                                    ? "the address is not the start of a page"
                                    : mm_keep_movable(frames.first_pfn, frames.count);
    if (refusal != NULL)
        monitor_error("%s", refusal);
    else
        print_frames("lent", frames);
    has_lent |= refusal == NULL;
}

bool monitor_has_lent(void)
{
    return has_lent;
}

void monitor_memory(const struct request *request)
{
    const char *const *const words = request->words;
    if (words[0] == NULL)
        list();
    else if (text_equal(words[0], "add") && words[2] == NULL)
        add(words[1]);
    else if (text_equal(words[0], "off") && words[1] != NULL)
        switch_off(words[1], words[2]);
    else if (text_equal(words[0], "on") && words[2] == NULL)
        switch_on(words[1]);
    else if (text_equal(words[0], "lend") && words[2] != NULL)
        lend(words[1], words[2]);
    else
        monitor_error("usage: memory [add [PAGES] | off PAGES [#N|ADDRESS] | on [ADDRESS] | lend "
                      "PAGES ADDRESS]");
}

void monitor_restore_memory(void)
{
    while (off_count != 0)
        put_back(off_count - 1);
}
