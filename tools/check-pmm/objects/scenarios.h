/* The sequences of calls that an object allocator gets: bodies for objects_run. */
#ifndef CHECK_PMM_OBJECTS_SCENARIOS_H
#define CHECK_PMM_OBJECTS_SCENARIOS_H

#include <stddef.h>
#include <stdint.h>

/* These take a pointer to the size of their objects. */

void play_one_request(const void *size);
void play_fill_and_empty(const void *size);
void play_same_again(const void *size);
void play_refill_holes(const void *size);
void play_without_pages(const void *size);

struct mixture {
    const size_t *sizes; /* ascending */
    size_t count;
    size_t step; /* if not 0, sizes between those are used too, in steps of so many bytes */
    size_t calls;
    uint64_t seed;
};

/* Random calls, and in the end a free of all that is left. */
void play_mixture(const void *mixture);

#endif
