/*
 * The search for a run that no policy can place: one that crosses chunks, blocks or zones, or
 * that must lie below an address. It walks the 2 MiB blocks, in steps. Compaction shares the walk.
 */
#ifndef MM_ZONES_SEARCH_H
#define MM_ZONES_SEARCH_H

#include "mm/zones/nodes.h"

/* A walk over the frames that a request may have, nearest node first. Start from zeros. */
struct mm_scan {
    uint64_t origin; /* on each node it goes up from this frame, and then round from the lowest */
    bool moving;     /* pages will make way, and may go to lent frames */
    unsigned leg;    /* two for each node */
    struct mm_span rest; /* of the current bank */
    uint64_t end;        /* of the current leg */
    unsigned node;

    /* The current stop: frames of one 2 MiB block and one zone. */
    struct mm_span part;
    struct mm_zone *zone; /* NULL if the request may not have them */
};

/* These run inside the gate or during a pause. This one returns false at the end. */
bool mm_scan_next(struct mm_scan *scan, const struct mm_request *request);

/* False if the request would fail on an empty machine too. */
bool mm_is_possible(const struct mm_request *request);

/* False if the policies' refusal is final. */
bool mm_needs_search(const struct mm_request *request);

struct mm_search {
    struct mm_scan scan;
    struct mm_span stretch; /* the free frames in a row that end where the scan has got to */
    struct mm_span found;   /* empty until then; the frames are not taken */
};

/* Goes on until it finds a run or the budget is gone. False: it has looked everywhere. */
bool mm_search_step(struct mm_search *search, const struct mm_request *request);

#endif
