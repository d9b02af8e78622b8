/* Looks for a shorter sequence of calls that shows the same fault. */
#ifndef CHECK_PMM_TRIAL_SEARCH_H
#define CHECK_PMM_TRIAL_SEARCH_H

#include "tools/check-pmm/trial/outcome.h"

struct search {
    struct outcome *best; /* the caller frees it after search_end */
    struct call *calls;   /* room for a candidate */
    uint64_t effort;      /* what is left, in steps of the file under test */
    /* Runs a trial, and returns whether its outcome has the fault of `best`. */
    bool (*shows)(const struct search *search, struct plan plan);
    const void *context;
    bool was_impatient;
};

/* Starts from a copy of `found`, with effort for about so many trials. */
void search_begin(struct search *search, const struct outcome *found, unsigned trials);
void search_end(struct search *search);
/* Both return whether `best` has improved. The first tries the first `count` of `calls`. */
bool search_attempt(struct search *search, size_t count);
bool search_drop_calls(struct search *search);

#endif
