/* The public calls for a page's references and its owner word. */
#include "mm/pages/supply.h"

void mm_page_get(struct mm_page *page)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const struct mm_span frame = mm_span_of(page, 1);
    for (uint32_t state = mm_unpack(frame.bank, frame.pfn), found;; state = found) {
        if (!mm_is_counted(state))
            mm_page_misuse("mm_page_get", page);
        if (state + MM_ONE_REFERENCE < state)
            sync_panic("mm: page %p has too many references", mm_page_address(page));
        if ((found = sync_compare_swap(&page->state, state, state + MM_ONE_REFERENCE)) == state)
            break;
    }
    mm_leave(section);
}

bool mm_page_put(struct mm_page *page)
{
    const struct mm_span frame = mm_span_of(page, 1);
    for (uint32_t state = sync_load(&page->state), found; mm_is_shared(state); state = found) {
        if ((found = sync_compare_swap(&page->state, state, state - MM_ONE_REFERENCE)) == state)
            return false;
    }
    struct mm_section section = mm_enter(MM_CALL_SITE);
    mm_free_held(&section, frame, false);
    mm_leave(section);
    return true;
}

unsigned mm_page_refs(const struct mm_page *page)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const struct mm_span frame = mm_span_of(page, 1);
    bool is_packed = false;
    if (sync_load(&page->state) == MM_USE_NONE) {
        sync_lock(&mm_runs_lock);
        is_packed = mm_packed_run_at(frame.bank, frame.pfn).bank != NULL;
        sync_unlock(&mm_runs_lock);
    }
    /* Pairs with the swap in mm_page_put, for a caller who learns that it is the last holder. */
    const uint32_t state = sync_load_acquire(&page->state);
    mm_leave(section);
    return mm_is_counted(state) ? 1 + state / MM_ONE_REFERENCE : is_packed || mm_is_held(state);
}

/* The mover may ask about a page that its holder has just freed. */
static void verify_owned(const struct mm_page *page, bool may_be_abandoned, const char *action,
                         const void *site)
{
    (void)mm_bank_of(page);
    const uint32_t state = sync_load(&page->state);
    const unsigned use = mm_state_use(state);
    const bool has_word = mm_is_counted(state)
                              ? use != MM_USE_TAIL
                              : mm_packed_pages(state) == 1 || use == MM_USE_MOVABLE;
    if (!has_word && !(may_be_abandoned && use == MM_USE_ABANDONED)) {
        (void)mm_stay_on_cpu(site);
        mm_page_misuse(action, page);
    }
}

void mm_page_set_owner(struct mm_page *page, uintptr_t owner)
{
    verify_owned(page, false, "mm_page_set_owner", MM_CALL_SITE);
    sync_store_release64(&page->owner, owner);
}

uintptr_t mm_page_owner(const struct mm_page *page)
{
    verify_owned(page, true, "mm_page_owner", MM_CALL_SITE);
    return sync_load_acquire64(&page->owner); /* pairs with mm_page_set_owner */
}
