/* The costly view of memory, taken at a bounded number of moments: the frames of the page's film.
 */
#ifndef HOST_SIM_REPLAY_FRAME_H
#define HOST_SIM_REPLAY_FRAME_H

#include "host-sim/replay/map.h"
#include "host-sim/replay/trace.h"

#define SAMPLE_INTERVALS 100
#define MAX_FRAMES       (SAMPLE_INTERVALS + 1 + TRACE_MAX_MARKERS)
#define HUGE_PAGES       512 /* in 2 MiB */

struct frame {
    uint64_t events; /* that had run */
    bool is_sample;  /* one of the evenly spaced moments, which the mean and the worst are of */
    bool is_marked;  /* a marker stands here, or the trace ends */

    uint64_t used_bytes, requested_bytes;
    uint64_t free_blocks, largest_free_bytes;
    uint64_t fragmentation; /* thousandths, as in <hartwood/stats.h> */
    struct map map;
};

/* Sets the moments of up to MAX_FRAMES frames, in order, and returns how many. The last is the end.
 */
unsigned frames_plan(struct frame *frames, const struct trace *trace);

/* Fills in the running machine's use and free blocks. */
void frame_measure(struct frame *frame);

/* Draws the running machine. `mobilities` has the enum trace_mobility of each allocated page. */
void frame_draw(struct frame *frame, const uint8_t *mobilities);

/* The running machine's frames, from a 2 MiB boundary so that the map lines up with huge pages. */
struct span {
    uint64_t first_pfn;
    size_t pages;
};

struct span machine_span(void);

/* The running machine's pages in aligned 2 MiB blocks that are all free, cached or not. */
uint64_t machine_huge_free_pages(void);

#endif
