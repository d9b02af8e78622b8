#include "host-sim/replay/frame.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <hartwood/stats.h>

#include <stdio.h>
#include <stdlib.h>

/* A cell that has both kinds of page says so, or fragmentation would vanish from a large map. */
static char letter_of(const uint8_t *states, size_t count)
{
    size_t pages[MM_PAGE_ALLOCATED + 1] = {0};
    for (size_t i = 0; i < count; i++)
        pages[states[i]]++;
    const size_t available = pages[MM_PAGE_FREE] + pages[MM_PAGE_CACHED];
    if (available == count)
        return pages[MM_PAGE_CACHED] != 0 ? 'C' : 'F';
    if (pages[MM_PAGE_SLAB] + pages[MM_PAGE_ALLOCATED] == 0)
        return 'R';
    if (available != 0)
        return 'P';
    return pages[MM_PAGE_SLAB] > pages[MM_PAGE_ALLOCATED] ? 'S' : 'A';
}

static void draw_map(struct frame *frame, uint64_t first_pfn, size_t pages)
{
    uint8_t *const states = replay_resize(NULL, pages, 1);
    mm_get_page_states(first_pfn, pages, states);
    size_t per_cell = 1;
    while (per_cell * MAX_MAP_CELLS < pages)
        per_cell *= 2;

    char cells[MAX_MAP_CELLS];
    size_t count = 0;
    for (size_t first = 0; first < pages; first += per_cell)
        cells[count++] = letter_of(states + first, min_size(per_cell, pages - first));
    free(states);

    /* A run is never longer when it is written with its count. */
    char *const map = replay_resize(NULL, count + 1, 1);
    size_t length = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && cells[end] == cells[first])
            end++;
        map[length++] = cells[first];
        if (end - first > 1)
            length += (size_t)snprintf(map + length, count + 1 - length, "%zu", end - first);
    }
    map[length] = '\0';
    frame->map = replay_resize(map, length + 1, 1);
    frame->pages_per_cell = per_cell;
}

void frame_take(struct frame *frame, bool with_map)
{
    uint64_t first_pfn = UINT64_MAX, end_pfn = 0, free_pages = 0, weighted_fragmentation = 0;
    struct mm_zone_stats zone;
    for (unsigned index = 0; mm_get_zone_stats(index, &zone); index++) {
        first_pfn = min_size(first_pfn, zone.first_pfn);
        end_pfn = max_size(end_pfn, zone.end_pfn);
        free_pages += zone.free_pages;
        weighted_fragmentation += zone.fragmentation * zone.free_pages;
        frame->used_bytes +=
            (zone.total_pages - zone.free_pages - zone.cached_pages) * MM_PAGE_SIZE;
        frame->largest_free_bytes =
            max_size(frame->largest_free_bytes, zone.largest_block * MM_PAGE_SIZE);
        for (unsigned order = 0; order < MM_ORDERS; order++)
            frame->free_blocks += zone.blocks[order];
    }
    frame->fragmentation = weighted_fragmentation / max_size(free_pages, 1);

    /* From a 2 MiB boundary, so that the rows of the map line up with large pages. */
    first_pfn = align_down(first_pfn, 512);
    if (with_map)
        draw_map(frame, first_pfn, end_pfn - first_pfn);
}
