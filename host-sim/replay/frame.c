#include "host-sim/replay/frame.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <hartwood/stats.h>

#include <stdlib.h>

unsigned frames_plan(struct frame *frames, const struct trace *trace)
{
    const uint64_t intervals = max_size(min_size(trace->events, SAMPLE_INTERVALS), 1);
    unsigned count = 0;
    for (unsigned sample = 0, marker = 0; sample <= intervals; count++) {
        const uint64_t due = (trace->events * sample + intervals - 1) / intervals;
        const uint64_t next = marker < trace->marker_count ? trace->markers[marker].events : due;
        struct frame *const frame = &frames[count];
        *frame = (struct frame){.events = min_size(due, next), .is_sample = due <= next};
        sample += frame->is_sample;
        frame->is_marked = frame->events == trace->events;
        for (; marker < trace->marker_count && trace->markers[marker].events == frame->events;
             marker++)
            frame->is_marked = true;
    }
    return count;
}

void frame_measure(struct frame *frame)
{
    uint64_t free_pages = 0, weighted_fragmentation = 0;
    struct mm_zone_stats zone;
    for (unsigned index = 0; mm_get_zone_stats(index, &zone); index++) {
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
}

struct span machine_span(void)
{
    uint64_t first_pfn = UINT64_MAX, end_pfn = 0;
    struct mm_zone_stats zone;
    for (unsigned index = 0; mm_get_zone_stats(index, &zone); index++) {
        if (zone.total_pages == 0)
            continue;
        first_pfn = min_size(first_pfn, zone.first_pfn);
        end_pfn = max_size(end_pfn, zone.end_pfn);
    }
    first_pfn = align_down(min_size(first_pfn, end_pfn), HUGE_PAGES);
    return (struct span){first_pfn, end_pfn - first_pfn};
}

static uint8_t *states_of(struct span span)
{
    uint8_t *const states = replay_resize(NULL, span.pages, 1);
    mm_get_page_states(span.first_pfn, span.pages, states);
    return states;
}

void frame_draw(struct frame *frame, const uint8_t *mobilities)
{
    static const uint8_t colours[] = {
        [MM_PAGE_HOLE] = MAP_RESERVED, [MM_PAGE_RESERVED] = MAP_RESERVED, [MM_PAGE_FREE] = MAP_FREE,
        [MM_PAGE_CACHED] = MAP_CACHED, [MM_PAGE_SLAB] = MAP_SLAB,
    };
    const struct span span = machine_span();
    uint8_t *const pages = states_of(span);
    for (size_t i = 0; i < span.pages; i++)
        pages[i] = pages[i] == MM_PAGE_ALLOCATED ? (uint8_t)map_colour_of(mobilities[i])
                                                 : colours[pages[i]];
    frame->map = map_draw(pages, span.pages);
    free(pages);
}

uint64_t machine_huge_free_pages(void)
{
    const struct span span = machine_span();
    uint8_t *const states = states_of(span);
    uint64_t total = 0;
    for (size_t first = 0; first + HUGE_PAGES <= span.pages; first += HUGE_PAGES) {
        size_t count = 0;
        while (count < HUGE_PAGES &&
               (states[first + count] == MM_PAGE_FREE || states[first + count] == MM_PAGE_CACHED))
            count++;
        total += count == HUGE_PAGES ? count : 0;
    }
    free(states);
    return total;
}
