/* The public calls for a page's references and its owner word. */
#include "mm/pages/move.h"
#include "sync/print.h"

/* A page's state, in which a page of a run looks as if it were held on its own. */
static uint32_t held_state(const struct mm_page *page, bool *in_run)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    /* In this order: mm_page_get sets the state before it clears the bit. */
    const bool bit = mm_is_in_run(bank, mm_bank_pfn(bank, page));
    /* Pairs with the swap in mm_page_put, for a caller who learns that it is the last holder. */
    const uint32_t state = sync_load_acquire(&page->state);
    *in_run = bit && state == MM_USE_NONE;
    return *in_run ? MM_USE_PAGE : state;
}

/* The first extra reference moves a page out of its run, so that frees of runs see the count. */
void mm_page_get(struct mm_page *page)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    bool in_run;
    uint32_t found;
    uint32_t state;
    do {
        state = held_state(page, &in_run);
        if (!mm_use_is_single(mm_state_use(state)))
            mm_page_misuse("mm_page_get", page);
        if (state + MM_ONE_REFERENCE < state)
            sync_panic("mm: page %p has too many references", mm_page_address(page));
        found = in_run ? MM_USE_NONE : state;
    } while (sync_compare_swap(&page->state, found, state + MM_ONE_REFERENCE) != found);

    if (in_run) {
        sync_store64(&page->single.owner, 0);
        mm_toggle_in_run(mm_span_in(mm_bank_of(page), (struct mm_run){page, 1}));
    }
    mm_leave(section);
}

bool mm_page_put(struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    /* Pairs with the swap by which each other holder dropped its reference. */
    uint32_t state = sync_load_acquire(&page->state);
    while (mm_use_is_single(mm_state_use(state)) && state >= MM_ONE_REFERENCE) {
        const uint32_t found = sync_compare_swap(&page->state, state, state - MM_ONE_REFERENCE);
        if (found == state)
            return false;
        state = found;
    }
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    mm_free_held(section.cpu, mm_span_in(bank, (struct mm_run){page, 1}));
    mm_leave(section);
    return true;
}

unsigned mm_page_refs(const struct mm_page *page)
{
    bool in_run;
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const uint32_t state = held_state(page, &in_run);
    mm_leave(section);
    return mm_use_is_single(mm_state_use(state)) ? 1 + state / MM_ONE_REFERENCE : 0;
}

void mm_page_set_owner(struct mm_page *page, uintptr_t owner)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    (void)mm_bank_of(page);
    const unsigned use = mm_page_use(page);
    if (!mm_use_is_single(use))
        mm_page_misuse("mm_page_set_owner", page);
    if (SYNC_LIKELY(use != MM_USE_MOVING)) {
        sync_store_release64(&page->single.owner, owner);
    } else {
        /* The twin has its copy already. A mover may clear the page that it has left. */
        const bool carries = owner != 0 || sync_load(&section.cpu->in_mover) == 0;
        sync_lock(&mm_moves.lock);
        sync_store_release64(&page->single.owner, owner);
        if (mm_page_use(page) == MM_USE_MOVING && page->single.twin != NULL && carries)
            sync_store_release64(&page->single.twin->single.owner, owner);
        sync_unlock(&mm_moves.lock);
    }
    mm_leave(section);
}

/* The mover may ask about a page that its holder has just freed. */
uintptr_t mm_page_owner(const struct mm_page *page)
{
    (void)mm_bank_of(page);
    const unsigned use = mm_page_use(page);
    if (!mm_use_is_single(use) && use != MM_USE_ABANDONED) {
        (void)mm_pin(MM_CALL_SITE);
        mm_page_misuse("mm_page_owner", page);
    }
    return sync_load_acquire64(&page->single.owner); /* pairs with mm_page_set_owner */
}
