/* A picture of memory, small enough to keep for every frame of the page. */
#ifndef HOST_SIM_REPLAY_MAP_H
#define HOST_SIM_REPLAY_MAP_H

#include "host-sim/replay/line.h"

#define MAX_MAP_CELLS 16384

/* A cell takes the colour of the last of these that is in it: the hardest to get rid of. */
enum map_colour {
    MAP_FREE,
    MAP_CACHED,
    MAP_UNKNOWN, /* to the trace */
    MAP_RESERVED,
    MAP_MOVABLE,
    MAP_RECLAIMABLE,
    MAP_SLAB,
    MAP_UNMOVABLE,
    MAP_COLOURS,
};

struct map {
    /*
     * NULL, or a malloc'd string with a letter for each cell, followed by a count if it repeats.
     * The letter is small if some of the cell is free, or fragmentation would vanish from the map.
     */
    char *cells;
    uint64_t pages_per_cell;
};

enum map_colour map_colour_of(enum trace_mobility mobility);

/* From the enum map_colour of each page. */
struct map map_draw(const uint8_t *colours, size_t pages);

#endif
