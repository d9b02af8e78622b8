/* The public calls that allocate and free pages. */
#include "mm/pages/move.h"
#include "mm/pages/request.h"

#define BATCH_STEP 256 /* pages for each stay inside the gate */

/* The flags that make no difference to a hit. */
#define HIT_FLAGS (MM_HINT_FLAGS | MM_TRY | MM_INSIST)

/* The hits, for a normal build and inside the gate. Each returns false if it needs a slower path.
 */

SYNC_INLINE bool hand_out(const struct mm_cpu *cpu, struct mm_page *page, unsigned mobility)
{
    if (SYNC_UNLIKELY(page->cached_by != cpu->number))
        return false;
    page->cached_by = 0;
    mm_mark_single(page, MM_USE_PAGE + mobility);
    return true;
}

SYNC_INLINE bool try_pop_page(struct mm_cpu *cpu, unsigned mobility, struct mm_page **page)
{
    struct mm_pcp_list *const list = cpu->singles[mobility];
    struct mm_page **const top = mm_pcp_top(list);
    if (SYNC_UNLIKELY(top == list->bottom))
        return false;
    *page = top[-1];
    if (!hand_out(cpu, *page, mobility))
        return false;
    mm_pcp_set_top(list, top - 1);
    cpu->pages.hits++;
    return true;
}

SYNC_INLINE bool is_at_home(const struct mm_cpu *cpu, const struct mm_page *page)
{
    return ((uintptr_t)page - (uintptr_t)cpu->home_pages) / sizeof(*page) <
           sync_load64(&cpu->home_count);
}

SYNC_INLINE bool push_signed(struct mm_cpu *cpu, struct mm_page *page, unsigned mobility)
{
    struct mm_pcp_list *list = cpu->singles[mobility];
    /* A branch and not an index, so that later calls need not wait for a cold descriptor. */
    if (SYNC_UNLIKELY(page->zone != list->zone)) {
        const bool is_earlier =
            page->zone < list->zone && page->zone >= cpu->tiers[0] && list->bottom != NULL;
        list = mm_pcp_list(cpu, mm_zone_of(page), mobility);
        if (list == NULL)
            return false;
        if (is_earlier)
            cpu->singles[mobility] = list;
    }
    list = mm_pcp_sort(list, mobility, page);
    struct mm_page **const top = mm_pcp_top(list);
    if (SYNC_UNLIKELY(top == list->limit))
        return false;
    *top = page;
    mm_pcp_set_top(list, top + 1);
    sync_store(&page->state, MM_USE_NONE);
    return true;
}

SYNC_INLINE bool try_sign_and_enter(struct mm_cpu *cpu, struct mm_page *page)
{
    if (SYNC_UNLIKELY(!is_at_home(cpu, page)))
        return false;
    page->cached_by = cpu->number; /* here, so that the gate's fence orders it before the state */
    return sync_gate_try_enter(&cpu->sync);
}

/* Allocating */

static void mark_taken(struct mm_page *first, size_t n, unsigned flags)
{
    if (n == 1)
        mm_mark_single(first, MM_USE_PAGE + mm_hint_of(flags));
    else
        mm_toggle_in_run(mm_span_in(mm_bank_of(first), (struct mm_run){first, n}));
}

static void *attempt_pages(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *const first = mm_take_pages(cpu, &request->need);
    if (first != NULL)
        mark_taken(first, request->need.pages, request->need.flags);
    return first;
}

static struct mm_page *zero_if_asked(struct mm_page *first, size_t n, unsigned flags)
{
    if (first != NULL && (flags & MM_ZERO))
        __builtin_memset(mm_page_address(first), 0, n * MM_PAGE_SIZE);
    return first;
}

static struct mm_page *serve_pages(struct mm_request *request)
{
    const struct mm_need *const need = &request->need;
    mm_verify_hints(need->flags, false);
    if (need->pages == 0 || need->pages > UINT32_MAX || !is_power_of_two(need->align))
        return NULL;
    return zero_if_asked(mm_serve(attempt_pages, request), need->pages, need->flags);
}

SYNC_NOINLINE static struct mm_page *alloc_on_miss(size_t n, unsigned flags, const void *site)
{
    return serve_pages(&(struct mm_request){.need = mm_need_of(n, flags), .site = site});
}

static struct mm_page *try_other_hit(size_t n, unsigned flags)
{
    const struct mm_section section = mm_enter(NULL);
    struct mm_page *const first = mm_take_hit(section.cpu, n, flags);
    if (SYNC_LIKELY(first != NULL))
        mark_taken(first, n, flags);
    mm_leave(section);
    return SYNC_LIKELY(first != NULL) ? zero_if_asked(first, n, flags)
                                      : alloc_on_miss(n, flags, NULL);
}

/* For the hits that the fast path leaves out: runs, and pages to be zeroed. */
SYNC_NOINLINE SYNC_FLATTEN static struct mm_page *alloc_pages(size_t n, unsigned flags,
                                                              const void *site)
{
    if (HARTWOOD_DEBUG || (flags & ~(HIT_FLAGS | MM_ZERO)) != 0 || mm_hint_of(flags) == MM_HINTS)
        return alloc_on_miss(n, flags, site);
    /* Huge pages have a copy, in which the loops fold away. */
    return n == MM_HUGE_PAGES ? try_other_hit(MM_HUGE_PAGES, flags) : try_other_hit(n, flags);
}

SYNC_INLINE struct mm_page *alloc_single(unsigned mobility, unsigned flags)
{
    const struct mm_section section = mm_pin(NULL);
    struct mm_page *page;
    if (SYNC_LIKELY(sync_gate_try_enter(&section.cpu->sync) &&
                    try_pop_page(section.cpu, mobility, &page))) {
        mm_leave(section);
        OWN_TAIL(mobility);
        return page;
    }
    mm_back_out(section);
    return alloc_on_miss(1, flags, NULL);
}

SYNC_FAST_PATH struct mm_page *mm_alloc_pages(size_t n, unsigned flags)
{
    if (!HARTWOOD_DEBUG && SYNC_LIKELY(n == 1)) {
        if (SYNC_LIKELY(flags == 0))
            return alloc_single(MM_MOBILITY_UNMOVABLE, 0);
        if (SYNC_LIKELY(flags == MM_MOVABLE))
            return alloc_single(MM_MOBILITY_MOVABLE, MM_MOVABLE);
        if (SYNC_LIKELY((flags & ~HIT_FLAGS) == 0 && mm_hint_of(flags) < MM_HINTS))
            return alloc_single(mm_hint_of(flags), flags);
    }
    return alloc_pages(n, flags, MM_CALL_SITE);
}

static struct mm_page *alloc_within(size_t n, size_t align, uint64_t first_pfn, uint64_t end_pfn,
                                    unsigned flags, const void *site)
{
    struct mm_request request = {.need = mm_need_of(n, flags), .site = site};
    request.need.align = align;
    request.need.first_pfn = first_pfn;
    request.need.end_pfn = end_pfn;
    return serve_pages(&request);
}

struct mm_page *mm_alloc_pages_aligned(size_t n, size_t align, unsigned flags)
{
    return alloc_within(n, align, 0, UINT64_MAX, flags, MM_CALL_SITE);
}

struct mm_page *mm_alloc_pages_below(size_t n, size_t align, uint64_t end_pfn, unsigned flags)
{
    return alloc_within(n, align, 0, end_pfn, flags, MM_CALL_SITE);
}

/* Whether a frame is one that no drain would free. */
static bool has_lasting_user(struct mm_span span, unsigned flags)
{
    /* Inside the gate, since mm_add_memory rewrites the descriptors of a hole that it fills. */
    const struct mm_section section = mm_enter(NULL);
    for (; span.pfn < span.end; span.pfn++) {
        const unsigned use = mm_page_use(mm_bank_page(span.bank, span.pfn));
        if (mm_use_is_outside_zones(use) || (!(flags & MM_INSIST) && mm_use_is_single(use)))
            break;
    }
    mm_leave(section);
    return span.pfn < span.end;
}

struct mm_page *mm_claim_pages(uint64_t first_pfn, size_t n, unsigned flags)
{
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, first_pfn);
    if (bank == NULL || n > mm_bank_end(bank) - first_pfn)
        return NULL;
    for (uint64_t pfn = first_pfn, end = first_pfn + n; pfn < end; pfn += BATCH_STEP) {
        if (has_lasting_user((struct mm_span){bank, pfn, min_size(end, pfn + BATCH_STEP)}, flags))
            return NULL;
    }
    return alloc_within(n, 1, first_pfn, first_pfn + n, flags, MM_CALL_SITE);
}

/* As many hits as the CPU's list has, up to `most`. */
static size_t pop_pages(struct mm_page **pages, size_t most, unsigned mobility)
{
    const struct mm_section section = mm_enter(NULL);
    struct mm_cpu *const cpu = section.cpu;
    struct mm_pcp_list *const list = cpu->singles[mobility];
    struct mm_page **top = mm_pcp_top(list);
    most = min_size(most, (size_t)(top - list->bottom));
    size_t count = 0;
    for (struct mm_page *page; count < most && hand_out(cpu, page = top[-1], mobility); top--)
        pages[count++] = page;
    if (count != 0)
        mm_pcp_set_top(list, top);
    cpu->pages.hits += count;
    mm_leave(section);
    return count;
}

size_t mm_alloc_page_batch(struct mm_page **pages, size_t count, unsigned flags)
{
    mm_verify_hints(flags, false);
    const unsigned unzeroed = flags & ~MM_ZERO;
    size_t done = 0;
    while (done < count) {
        if (!HARTWOOD_DEBUG && (unzeroed & ~HIT_FLAGS) == 0) {
            const size_t step = min_size(count - done, BATCH_STEP);
            const size_t popped = pop_pages(pages + done, step, mm_hint_of(flags));
            done += popped;
            if (popped == step)
                continue;
        }
        struct mm_page *const page = alloc_on_miss(1, unzeroed, MM_CALL_SITE);
        if (page == NULL)
            break;
        pages[done++] = page;
    }
    for (size_t i = 0; (flags & MM_ZERO) && i < done; i++)
        zero_if_asked(pages[i], 1, flags);
    return done;
}

/* Freeing */

SYNC_NOINLINE SYNC_FLATTEN static void free_pages(struct mm_page *first, size_t n, const void *site)
{
    if (n == 0)
        return;
    const struct mm_section section = mm_enter(site);
    const struct mm_bank *const bank = mm_bank_of(first);
    const uint64_t pfn = mm_bank_pfn(bank, first);
    if (n > mm_bank_end(bank) - pfn)
        sync_panic("mm: bad free of %zu pages at %p (pfn 0x%llx): they run past the end of memory, "
                   "or into another node",
                   n, mm_page_address(first), (unsigned long long)pfn);
    if (n == MM_HUGE_PAGES && pfn % MM_HUGE_PAGES == 0) /* a copy, in which the loops fold away */
        mm_free_held(section.cpu, (struct mm_span){bank, pfn, pfn + MM_HUGE_PAGES});
    else
        mm_free_held(section.cpu, (struct mm_span){bank, pfn, pfn + n});
    if (n == 1 && mm_zone_of(first)->node == section.cpu->node_order[0])
        mm_move_home(section.cpu, bank);
    mm_leave(section);
}

/* The hit for a page of that mobility. It leaves the gate if it succeeds. */
SYNC_INLINE bool free_single(struct mm_section section, struct mm_page *page, unsigned mobility)
{
    if (SYNC_UNLIKELY(sync_load(&page->state) != MM_USE_PAGE + mobility ||
                      !push_signed(section.cpu, page, mobility)))
        return false;
    mm_leave(section);
    OWN_TAIL(mobility);
    return true;
}

SYNC_FAST_PATH void mm_free_pages(struct mm_page *first, size_t n)
{
    if (!HARTWOOD_DEBUG && SYNC_LIKELY(n == 1)) {
        const struct mm_section section = mm_pin(NULL);
        if (SYNC_LIKELY(try_sign_and_enter(section.cpu, first)) &&
            (free_single(section, first, MM_MOBILITY_UNMOVABLE) ||
             free_single(section, first, MM_MOBILITY_MOVABLE) ||
             free_single(section, first, MM_MOBILITY_RECLAIMABLE)))
            return;
        mm_back_out(section);
    }
    free_pages(first, n, MM_CALL_SITE);
}

/* Returns the state that the page had. See mm/pages/pcp.h for the order of the two accesses. */
SYNC_INLINE uint32_t sign(uint8_t number, struct mm_page *page)
{
    page->cached_by = number;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return sync_load(&page->state);
}

/* Hits for as long as the pages go to the same list as the first, and it has room. */
SYNC_INLINE size_t push_alike(const struct mm_cpu *cpu, struct mm_page *const *pages, size_t most,
                              unsigned mobility)
{
    struct mm_pcp_list *const own = mm_pcp_list(cpu, mm_zone_of(pages[0]), mobility);
    if (own == NULL)
        return 0;
    struct mm_pcp_list *const list = mm_pcp_sort(own, mobility, pages[0]);
    /* Copies, which the stores to descriptors cannot be taken to change. */
    const uintptr_t home = (uintptr_t)cpu->home_pages;
    const size_t home_bytes = sync_load64(&cpu->home_count) * sizeof(struct mm_page);
    const uint8_t number = cpu->number, zone = pages[0]->zone;
    struct mm_page **const top = mm_pcp_top(list);
    size_t count = 0;
    for (most = min_size(most, (size_t)(list->limit - top)); count < most; count++) {
        struct mm_page *const page = pages[count];
        if ((uintptr_t)page - home >= home_bytes || sign(number, page) != MM_USE_PAGE + mobility ||
            page->zone != zone || mm_pcp_sort(own, mobility, page) != list)
            break;
        sync_store(&page->state, MM_USE_NONE);
        top[count] = page;
    }
    mm_pcp_set_top(list, top + count);
    return count;
}

static size_t push_pages(struct mm_page *const *pages, size_t most)
{
    const struct mm_section section = mm_enter(NULL);
    const uint32_t state =
        is_at_home(section.cpu, pages[0]) ? sync_load(&pages[0]->state) : MM_USE_NONE;
    size_t count = 0;
    if (state == MM_USE_PAGE)
        count = push_alike(section.cpu, pages, most, MM_MOBILITY_UNMOVABLE);
    else if (state == MM_USE_MOVABLE || state == MM_USE_RECLAIMABLE)
        count = push_alike(section.cpu, pages, most, state - MM_USE_PAGE);
    mm_leave(section);
    return count;
}

void mm_free_page_batch(struct mm_page *const *pages, size_t count)
{
    for (size_t done = 0; done < count;) {
        const size_t pushed =
            HARTWOOD_DEBUG ? 0 : push_pages(pages + done, min_size(count - done, BATCH_STEP));
        done += pushed;
        if (pushed == 0)
            free_pages(pages[done++], 1, MM_CALL_SITE);
    }
}
