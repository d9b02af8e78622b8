#include "host-sim/replay/map.h"

#include "host-sim/replay/console.h"
#include "sync/base.h"

#include <ctype.h>
#include <stdio.h>

static const char letters[MAP_COLOURS + 1] = "FCURMKSA"; /* page.html has the same */

enum map_colour map_colour_of(enum trace_mobility mobility)
{
    return mobility == TRACE_MOVABLE       ? MAP_MOVABLE
           : mobility == TRACE_RECLAIMABLE ? MAP_RECLAIMABLE
                                           : MAP_UNMOVABLE;
}

static char letter_of(const uint8_t *colours, size_t count)
{
    size_t least = MAP_COLOURS, most = MAP_FREE;
    for (size_t i = 0; i < count; i++) {
        least = min_size(least, colours[i]);
        most = max_size(most, colours[i]);
    }
    return (char)(least <= MAP_CACHED && most > MAP_CACHED ? tolower(letters[most])
                                                           : letters[most]);
}

struct map map_draw(const uint8_t *colours, size_t pages)
{
    size_t per_cell = 1;
    while (per_cell * MAX_MAP_CELLS < pages)
        per_cell *= 2;

    char cells[MAX_MAP_CELLS];
    size_t count = 0;
    for (size_t first = 0; first < pages; first += per_cell)
        cells[count++] = letter_of(colours + first, min_size(per_cell, pages - first));

    /* A run is never longer when it is written with its count. */
    char *const text = replay_resize(NULL, count + 1, 1);
    size_t length = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && cells[end] == cells[first])
            end++;
        text[length++] = cells[first];
        if (end - first > 1)
            length += (size_t)snprintf(text + length, count + 1 - length, "%zu", end - first);
    }
    text[length] = '\0';
    return (struct map){replay_resize(text, length + 1, 1), per_cell};
}
