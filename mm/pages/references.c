/* The public calls for a page's references and its owner word. */
#include "mm/pages/supply.h"
#include "sync/print.h"

/* Inside the gate: the page's state. A page of a run gets one of its own if `keeps`. */
static uint32_t held_state(const struct mm_page *page, bool keeps)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    const uint64_t pfn = mm_bank_pfn(bank, page);
    /* Pairs with the swap in mm_page_put, for a caller who learns that it is the last holder. */
    uint32_t state = sync_load_acquire(&page->state);
    if (state != MM_USE_NONE)
        return state;
    sync_lock(&mm_runs_lock);
    if (keeps)
        mm_single_out(bank, pfn);
    state = sync_load_acquire(&page->state);
    if (state == MM_USE_NONE && !mm_seems_cached(bank, pfn))
        state = MM_USE_FIXED;
    sync_unlock(&mm_runs_lock);
    return state;
}

void mm_page_get(struct mm_page *page)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    for (uint32_t state = held_state(page, true), found;; state = found) {
        if (!mm_use_is_counted(mm_state_use(state)))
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
    if (mm_drop_extra_reference(page))
        return false;
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    mm_free_held(section.cpu, frame);
    mm_leave(section);
    return true;
}

unsigned mm_page_refs(const struct mm_page *page)
{
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const uint32_t state = held_state(page, false);
    mm_leave(section);
    return mm_use_is_counted(mm_state_use(state)) ? 1 + state / MM_ONE_REFERENCE : 0;
}

/* The mover may ask about a page that its holder has just freed. */
static void verify_owned(const struct mm_page *page, bool may_be_abandoned, const char *action,
                         const void *site)
{
    (void)mm_bank_of(page);
    const unsigned use = mm_page_use(page);
    if (!mm_use_is_counted(use) && !(may_be_abandoned && use == MM_USE_ABANDONED)) {
        (void)mm_stay_on_cpu(site);
        mm_page_misuse(action, page);
    }
}

void mm_page_set_owner(struct mm_page *page, uintptr_t owner)
{
    verify_owned(page, false, "mm_page_set_owner", MM_CALL_SITE);
    sync_store_release64(&page->single.owner, owner);
}

uintptr_t mm_page_owner(const struct mm_page *page)
{
    verify_owned(page, true, "mm_page_owner", MM_CALL_SITE);
    return sync_load_acquire64(&page->single.owner); /* pairs with mm_page_set_owner */
}
