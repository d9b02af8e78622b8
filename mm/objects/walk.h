/* A walk over all memory, in address order, for use during a pause. */
#ifndef MM_OBJECTS_WALK_H
#define MM_OBJECTS_WALK_H

#include "mm/objects/geometry.h"

struct mm_walk {
    size_t bank_index, next_page; /* start from zeros */

    /* The current stop: a slab, a packed, LARGE or WON run, or else a single page. */
    const struct mm_bank *bank;
    struct mm_run run;
    unsigned use;
};

static inline bool mm_walk_next(struct mm_walk *walk)
{
    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    if (walk->next_page == table->bank[walk->bank_index]->count) {
        walk->next_page = 0;
        if (++walk->bank_index == table->count)
            return false;
    }
    walk->bank = table->bank[walk->bank_index];
    struct mm_page *const page = &walk->bank->pages[walk->next_page];
    walk->use = mm_page_use(page);

    size_t pages = mm_packed_pages(sync_load(&page->state));
    if (walk->use >= MM_USE_NAMED)
        pages = mm_slab_pages(page);
    else if (walk->use == MM_USE_LARGE || walk->use == MM_USE_WON)
        pages = page->large.pages;
    /* A damaged length must not stall the walk or take it out of the bank. */
    walk->run =
        (struct mm_run){page, max_size(1, min_size(pages, walk->bank->count - walk->next_page))};
    walk->next_page += walk->run.pages;
    return true;
}

#endif
