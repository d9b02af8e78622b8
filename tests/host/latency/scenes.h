/* States of a machine that make the allocator's work hard, and calls to make in each. */
#ifndef TESTS_HOST_LATENCY_SCENES_H
#define TESTS_HOST_LATENCY_SCENES_H

#include "kernel/lib/random.h"
#include "sync/base.h"
#include "tests/host/latency/meter.h"
#include "tests/require.h"

#include <hartwood/stats.h>

#define FIRST_PFN   ((uint64_t)1 << 20)
#define MOST_FRAMES ((size_t)1 << 20) /* at the start; as many again are added later */
#define HUGE_PAGES  ((size_t)512)

struct scene {
    const char *name;
    void (*build)(void);
};

extern const struct scene scenes[]; /* it ends with a NULL name */

/* Builds the scene on a new machine of so many frames, with hooks that move and drop its pages. */
void scene_begin(const struct scene *scene, size_t frames);

/* Frees all that the scene holds, in a random order. */
void scene_end(void);

/* The same in every run. */
size_t random_below(size_t limit);

/* Makes every public call, but for those that are linear by nature. */
void make_every_call(size_t frames);

#endif
