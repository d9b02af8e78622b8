/* Makes a trial's calls to a page manager, and judges the answers. */
#ifndef CHECK_PMM_PAGES_MODEL_H
#define CHECK_PMM_PAGES_MODEL_H

#include "tools/check-pmm/trial/outcome.h"

/* What a survey found out about the manager on one range. */
struct layout {
    struct range range;
    bool usable;         /* further trials make sense */
    bool rounds;         /* a request takes the next power of two */
    bool hides_rounding; /* ... but nr_free_pages does not show it */
    bool any_run;        /* it can serve any run of free pages, as a fit policy must */
    size_t capacity;     /* pages that it hands out */
    size_t origin;       /* the page from which its blocks are aligned */
    size_t block_count;
    struct block *blocks; /* what a fresh manager gives when asked for the largest sizes first */
};

/* What a trial may do. The model skips a call that needs a feature which is off. */
enum feature {
    COUNTING = 1,    /* compare nr_free_pages with the model */
    FAILING = 2,     /* requests that the manager may refuse */
    MERGING = 4,     /* frees that should merge */
    SPLIT_BUDDY = 8, /* frees whose buddy starts with a smaller free block */
    ANY_SIZE = 16,   /* requests that are not a power of two */
    RAGGED = 32,     /* ranges whose size is not a power of two */
    UNALIGNED = 64,  /* ranges that start anywhere */
    PLAIN_FEATURES = 127,
    /* These two leave the calls as they are, so any other trial can go on without them. */
    REFS = 128,       /* the caller sets `ref` in the pages that it gets, and expects 0 there */
    SELF_LINKS = 256, /* a list_add may link an entry to itself; otherwise it is left out */
    ALL_FEATURES = 511,
};

/* A trial in which `body` makes its calls to a fresh manager. */
enum fault model_run(const struct layout *new_layout, unsigned new_features,
                     void (*body)(const void *), const void *argument);

/* For the body. */

size_t model_alloc(size_t n); /* the allocation's id, or NO_PAGE */
bool model_free(size_t id);   /* false if it was skipped */
void model_take_all(size_t largest);
bool model_suspicious(void);            /* a fault was seen; the end of the trial will name it */
bool model_next_run(struct block *run); /* the free run after `run`; start from all zeros */

#endif
