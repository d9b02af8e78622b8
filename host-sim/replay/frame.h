/* The costly view of the machine's memory, taken a fixed number of times in a run. */
#ifndef HOST_SIM_REPLAY_FRAME_H
#define HOST_SIM_REPLAY_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_FRAMES    101
#define MAX_MAP_CELLS 16384

struct frame {
    uint64_t events; /* that had run */
    uint64_t used_bytes, requested_bytes;
    uint64_t free_blocks, largest_free_bytes;
    uint64_t fragmentation; /* thousandths, as in <hartwood/stats.h> */

    /*
     * NULL, or a malloc'd string with a letter for each cell, followed by a count if it repeats:
     * Free, Cached, Slab, Allocated, Reserved, or Partly free.
     */
    char *map;
    uint64_t pages_per_cell;
};

/* Fills in all but the events and the requested bytes, from the running machine. */
void frame_take(struct frame *frame, bool with_map);

#endif
