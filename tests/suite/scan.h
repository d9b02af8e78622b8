/* Whether a request can be met, by a plain look at every frame: the measure for each refusal. */
#ifndef TESTS_SUITE_SCAN_H
#define TESTS_SUITE_SCAN_H

#include <hartwood/mm.h>

#define SCAN_ANY  (-1)
#define SCAN_NONE UINT64_MAX

struct wish {
    size_t pages, align;
    uint64_t first_pfn, end_pfn; /* all frames lie between these */
    int zone, node;              /* or SCAN_ANY */
};

/* A test's own record of `count` frames. */
struct frames {
    uint64_t first_pfn;
    size_t count;
    const bool *is_free;
};

/* The first frame of the lowest free run that meets the wish, or SCAN_NONE. */
uint64_t scan_for(struct frames frames, struct wish wish);

/* Whether the run that starts at `pfn` is free and meets the wish. */
bool scan_accepts(struct frames frames, struct wish wish, uint64_t pfn);

/* Of a frame that lies in a zone. */
int zone_of_frame(uint64_t pfn);
int node_of_frame(uint64_t pfn);

#endif
