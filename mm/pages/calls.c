/* The public calls for pages and page references. */
#include "mm/frames/holder.h"
#include "mm/pages/pcp.h"
#include "mm/pages/request.h"

#define ONE_REFERENCE (1U << MM_USE_BITS)

static void *attempt_pages(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, request->size, request->align, request->flags);
    if (first != NULL)
        mm_mark_held((struct mm_run){first, request->size});
    return first;
}

OUT_OF_LINE static struct mm_page *alloc_pages(size_t n, size_t align, unsigned flags,
                                               const void *site)
{
    if (n == 0 || n > mm_state.total_pages || !is_power_of_two(align))
        return NULL;
    struct mm_page *const first =
        mm_serve(attempt_pages,
                 (struct mm_request){.size = n, .align = align, .flags = flags, .site = site});
    if (first != NULL && (flags & MM_ZERO))
        __builtin_memset(mm_page_address(first), 0, n * MM_PAGE_SIZE);
    return first;
}

FAST_PATH struct mm_page *mm_alloc_pages(size_t n, unsigned flags)
{
    if (!HARTWOOD_DEBUG && LIKELY(n == 1 && flags == 0)) {
        const struct mm_section section = mm_pin(NULL);
        struct mm_cpu *const cpu = section.cpu;
        if (LIKELY(sync_gate_try_enter(&cpu->sync) && !mm_stack_is_empty(cpu->nearest->runs))) {
            struct mm_page *const page = mm_stack_pop(cpu->nearest->runs);
            sync_store(&page->state, MM_USE_PAGE);
            cpu->pages.hits++;
            mm_leave(section);
            return page;
        }
        mm_back_out(section);
    }
    return alloc_pages(n, 1, flags, MM_CALL_SITE);
}

struct mm_page *mm_alloc_pages_aligned(size_t n, size_t align, unsigned flags)
{
    return alloc_pages(n, align, flags, MM_CALL_SITE);
}

OUT_OF_LINE static void free_pages(struct mm_run run, const void *site)
{
    if (run.pages == 0)
        return;
    const struct mm_section section = mm_enter(site);
    mm_unmark_held(run);
    mm_give_pages(section.cpu, run);
    mm_leave(section);
}

ALWAYS_INLINE bool try_cache_page(struct mm_cpu *cpu, struct mm_page *page)
{
    if (((uintptr_t)page - (uintptr_t)cpu->home_pages) / sizeof(*page) >= cpu->home_count ||
        sync_load(&page->state) != MM_USE_PAGE || !sync_gate_try_enter(&cpu->sync))
        return false;
    /* A branch and not an index, so that later calls need not wait for a cold descriptor. */
    struct mm_stack *stack = cpu->nearest->runs;
    if (UNLIKELY(page->zone != cpu->zone_order[0])) {
        stack = cpu->page_caches[page->zone].runs;
        KEEP(stack);
    }
    if (mm_stack_is_full(stack))
        return false;
    sync_store(&page->state, MM_USE_NONE);
    mm_stack_push(stack, page);
    return true;
}

FAST_PATH void mm_free_pages(struct mm_page *first, size_t n)
{
    if (!HARTWOOD_DEBUG && LIKELY(n == 1)) {
        const struct mm_section section = mm_pin(NULL);
        if (LIKELY(try_cache_page(section.cpu, first))) {
            mm_leave(section);
            return;
        }
        mm_back_out(section);
    }
    free_pages((struct mm_run){first, n}, MM_CALL_SITE);
}

/* A page's state, in which a page of a run looks as if it were held on its own. */
static uint32_t held_state(const struct mm_page *page, bool *in_run)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    const uint64_t pfn = mm_bank_pfn(bank, page);
    /* In this order: mm_page_get sets the state before it clears the bit, which this acquires. */
    const bool bit = (sync_fetch_or64(mm_held_word(bank, pfn), 0) & mm_held_bit(pfn)) != 0;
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
        if (mm_state_use(state) != MM_USE_PAGE)
            mm_page_misuse("mm_page_get", page);
        if (state + ONE_REFERENCE < state)
            sync_panic("mm: page %p has too many references", mm_page_address(page));
        found = in_run ? MM_USE_NONE : state;
    } while (sync_compare_swap(&page->state, found, state + ONE_REFERENCE) != found);

    if (in_run) {
        const uint64_t pfn = mm_page_to_pfn(page);
        sync_fetch_and64(mm_held_word(mm_bank_of(page), pfn), ~mm_held_bit(pfn));
    }
    mm_leave(section);
}

bool mm_page_put(struct mm_page *page)
{
    (void)mm_bank_of(page);
    /* Pairs with the swap by which each other holder dropped its reference. */
    uint32_t state = sync_load_acquire(&page->state);
    while (mm_state_use(state) == MM_USE_PAGE && state != MM_USE_PAGE) {
        const uint32_t found = sync_compare_swap(&page->state, state, state - ONE_REFERENCE);
        if (found == state)
            return false;
        state = found;
    }
    free_pages((struct mm_run){page, 1}, MM_CALL_SITE);
    return true;
}

unsigned mm_page_refs(const struct mm_page *page)
{
    bool in_run;
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const uint32_t state = held_state(page, &in_run);
    mm_leave(section);
    return mm_state_use(state) == MM_USE_PAGE ? 1 + state / ONE_REFERENCE : 0;
}
