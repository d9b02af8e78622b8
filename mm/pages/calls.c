/* The public calls that allocate and free pages. */
#include "mm/pages/serve.h"
#include "mm/pages/supply.h"

#define MM_BATCH_STEP 256 /* pages for each stay inside the gate */

#define MM_FAST_FLAGS (MM_HINT_FLAGS | MM_MISS_FLAGS)

/* The fast paths, for a normal build and inside the gate. False: it takes the general path. */

SYNC_INLINE bool hand_out(uint8_t number, struct mm_page *first, size_t n, unsigned hint)
{
    if (SYNC_UNLIKELY(first->cached_by != number))
        return false;
    first->cached_by = 0;
    mm_mark_held(first, mm_packed_state(hint, n));
    return true;
}

/* It says no for a run outside the largest bank, whose alignment the general path then checks. */
SYNC_INLINE bool is_aligned(const struct mm_page *first, size_t align)
{
    const uint64_t pfn = mm_bank_pfn(&mm_banks.largest, first);
    return align == 1 || (mm_bank_has_pfn(&mm_banks.largest, pfn) && (pfn & (align - 1)) == 0);
}

SYNC_INLINE bool try_pop_run(struct mm_cpu *cpu, struct mm_shape shape, unsigned hint,
                             struct mm_page **first)
{
    const size_t n = shape.pages;
    struct mm_stock *const bin = mm_bin_for(cpu, n, mm_mobility_for(shape, hint));
    const size_t pages = mm_stock_items(bin);
    *first = bin->top;
    if (SYNC_UNLIKELY(pages <= bin->idle + n - 1 || (n != 1 && (*first)->cached.items != n) ||
                      !is_aligned(*first, shape.align) || !hand_out(cpu->number, *first, n, hint)))
        return false;
    bin->top = (*first)->cached.next;
    sync_store64(&bin->items, pages - n);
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
    struct mm_stock *const bin = &cpu->bins[mobility];
    const size_t pages = mm_stock_items(bin);
    if (SYNC_UNLIKELY(page->zone >= cpu->cached_zones || pages >= bin->allowance))
        return false;
    page->cached.next = bin->top;
    page->cached.items = 1;
    bin->top = page;
    sync_store64(&bin->items, pages + 1);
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

static struct mm_page *zero_if_asked(struct mm_page *first, size_t n, unsigned flags)
{
    if (first != NULL && (flags & MM_ZERO))
        __builtin_memset(mm_page_address(first), 0, n * MM_PAGE_SIZE);
    return first;
}

static struct mm_page *serve_pages(struct mm_request *request, unsigned flags)
{
    const struct mm_shape shape = request->shape;
    request->terms = mm_terms_of(flags, false);
    if (shape.pages > MM_BLOCK_PAGES) /* such a run is never moved, and fills its blocks alone */
        request->terms.mobility = MM_MOBILITY_UNMOVABLE;
    if (shape.pages == 0 || shape.pages > UINT32_MAX || !is_power_of_two(shape.align))
        return NULL;
    return zero_if_asked(mm_serve(mm_take_held, request), shape.pages, flags);
}

SYNC_NOINLINE static struct mm_page *alloc_general(size_t n, unsigned flags, size_t align,
                                                   const void *site)
{
    struct mm_request request = mm_request_for(n, MM_NO_TERMS, site);
    request.shape.align = align;
    return serve_pages(&request, flags);
}

/* For 1 to 512 pages and a valid hint. It calls nothing on a hit, and so saves no registers. */
SYNC_INLINE struct mm_page *alloc_short(size_t n, size_t align, unsigned hint, unsigned flags)
{
    const struct mm_section section = mm_stay_on_cpu(NULL);
    struct mm_page *first;
    if (SYNC_LIKELY(sync_gate_try_enter(&section.cpu->sync) &&
                    try_pop_run(section.cpu, (struct mm_shape){n, align, 0}, hint, &first))) {
        mm_leave(section);
        return first;
    }
    mm_back_out(section);
    return alloc_general(n, flags, align, NULL);
}

SYNC_NOINLINE SYNC_FLATTEN static struct mm_page *alloc_run(size_t n, unsigned flags, size_t align,
                                                            const void *site)
{
    if (MM_FAST_PATHS &&
        SYNC_LIKELY((flags & ~MM_FAST_FLAGS) == 0 && mm_hint_of(flags) < MM_HINTS &&
                    n - 1 < MM_BLOCK_PAGES && is_power_of_two(align)))
        return alloc_short(n, align, mm_hint_of(flags), flags);
    return alloc_general(n, flags, align, site);
}

/* The common cases are written out, so that the compiler makes a short copy of the hit for each. */
SYNC_FAST_PATH struct mm_page *mm_alloc_pages(size_t n, unsigned flags)
{
    if (MM_FAST_PATHS && SYNC_LIKELY(n == 1)) {
        if (SYNC_LIKELY(flags == 0))
            return alloc_short(1, 1, MM_MOBILITY_UNMOVABLE, 0);
        if (SYNC_LIKELY(flags == MM_MOVABLE))
            return alloc_short(1, 1, MM_MOBILITY_MOVABLE, MM_MOVABLE);
        if (SYNC_LIKELY((flags & ~MM_FAST_FLAGS) == 0 && mm_hint_of(flags) < MM_HINTS))
            return alloc_short(1, 1, mm_hint_of(flags), flags);
    }
    return alloc_run(n, flags, 1, MM_CALL_SITE);
}

struct mm_page *mm_alloc_pages_aligned(size_t n, size_t align, unsigned flags)
{
    return MM_FAST_PATHS && align == 1 ? mm_alloc_pages(n, flags)
                                       : alloc_run(n, flags, align, MM_CALL_SITE);
}

struct mm_page *mm_alloc_pages_below(size_t n, size_t align, uint64_t end_pfn, unsigned flags)
{
    struct mm_request request = mm_request_for(n, MM_NO_TERMS, MM_CALL_SITE);
    request.shape.align = align;
    request.end_pfn = end_pfn;
    return serve_pages(&request, flags);
}

/* Whether a frame is one that no drain would free. */
static bool has_lasting_user(struct mm_span span, unsigned flags)
{
    for (; span.pfn < span.end; span.pfn++) {
        const uint32_t state = sync_load(&mm_bank_page(span.bank, span.pfn)->state);
        if (mm_use_is_outside_zones(state) || (!(flags & MM_INSIST) && mm_is_held(state)))
            return true;
    }
    return false;
}

struct mm_page *mm_claim_pages(uint64_t first_pfn, size_t n, unsigned flags)
{
    const struct mm_bank *const bank = mm_bank_of_pfn(&mm_banks, first_pfn);
    if (bank == NULL || n > mm_bank_end(bank) - first_pfn ||
        has_lasting_user((struct mm_span){bank, first_pfn, first_pfn + n}, flags))
        return NULL;
    struct mm_request request = mm_request_for(n, MM_NO_TERMS, MM_CALL_SITE);
    request = mm_request_at(&request, (struct mm_span){bank, first_pfn, first_pfn + n});
    request.claim = true;
    return serve_pages(&request, flags);
}

/* As many hits as the CPU's bin has, up to `most`. */
static size_t pop_pages(struct mm_page **pages, size_t most, unsigned mobility)
{
    const struct mm_section section = mm_enter(NULL);
    struct mm_cpu *const cpu = section.cpu;
    struct mm_stock *const bin = &cpu->bins[mobility];
    const uint8_t number = cpu->number;
    struct mm_page *top = bin->top, **next = pages;
    struct mm_page *const *const end =
        pages + min_size(most, mm_stock_items(bin) - min_size(mm_stock_items(bin), bin->idle));
    for (; next != end && hand_out(number, top, 1, mobility); top = top->cached.next)
        *next++ = top;
    const size_t count = (size_t)(next - pages);
    bin->top = top;
    sync_store64(&bin->items, mm_stock_items(bin) - count);
    cpu->pages.hits += count;
    mm_leave(section);
    return count;
}

size_t mm_alloc_page_batch(struct mm_page **pages, size_t count, unsigned flags)
{
    (void)mm_terms_of(flags, false); /* bad flags panic even if count is 0 */
    const unsigned unzeroed = flags & ~MM_ZERO;
    size_t done = 0;
    while (done < count) {
        if (MM_FAST_PATHS && (unzeroed & ~MM_FAST_FLAGS) == 0) {
            const size_t step = min_size(count - done, MM_BATCH_STEP);
            const size_t popped = pop_pages(pages + done, step, mm_hint_of(flags));
            done += popped;
            if (popped == step)
                continue;
        }
        struct mm_page *const page = alloc_general(1, unzeroed, 1, MM_CALL_SITE);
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
    struct mm_section section = mm_enter(site);
    const struct mm_span span = mm_span_of(first, n);
    if (n > mm_bank_end(span.bank) - span.pfn)
        sync_panic("mm: bad free of %zu pages at %p (pfn 0x%llx): they run past the end of memory, "
                   "or into another node",
                   n, mm_page_address(first), (unsigned long long)span.pfn);
    mm_free_held(&section, span, false);
    if (!is_at_home(section.cpu, first) && mm_zone_of(first)->node == section.cpu->node_order[0])
        mm_move_home(section.cpu, span.bank);
    mm_leave(section);
}

/* A swap takes the run from its holder, since a bad free on another CPU may be unpacking it. */
SYNC_INLINE bool try_push_run(struct mm_cpu *cpu, struct mm_page *first, size_t n)
{
    const uint32_t state = sync_load(&first->state), hint = state - mm_packed_state(0, n);
    if (SYNC_UNLIKELY(hint >= MM_HINTS))
        return false;
    struct mm_stock *const bin =
        mm_bin_for(cpu, n, mm_mobility_for((struct mm_shape){n, 1, 0}, hint));
    if (SYNC_UNLIKELY(first->zone >= cpu->cached_zones ||
                      mm_stock_items(bin) + n > bin->allowance ||
                      sync_compare_swap(&first->state, state, MM_USE_NONE) != state))
        return false;
    first->cached_by = cpu->number;
    mm_stock_push(bin, first, n);
    return true;
}

SYNC_NOINLINE SYNC_FLATTEN static void free_run(struct mm_page *first, size_t n, const void *site)
{
    if (MM_FAST_PATHS && SYNC_LIKELY(n - 2 < MM_BLOCK_PAGES - 1)) {
        const struct mm_section section = mm_stay_on_cpu(NULL);
        if (SYNC_LIKELY(sync_gate_try_enter(&section.cpu->sync) && is_at_home(section.cpu, first) &&
                        try_push_run(section.cpu, first, n))) {
            mm_leave(section);
            return;
        }
        mm_back_out(section);
    }
    free_pages(first, n, site);
}

/* It picks the bin with branches, and not by indexing, so that the processor can guess the bin and
 * run on while it waits for the descriptor to be loaded. */
SYNC_INLINE bool try_push_page(struct mm_cpu *cpu, struct mm_page *page)
{
    const uint32_t state = sync_load(&page->state);
    if (state == MM_USE_UNMOVABLE)
        return push_signed(cpu, page, MM_MOBILITY_UNMOVABLE);
    if (state == MM_USE_MOVABLE)
        return push_signed(cpu, page, MM_MOBILITY_MOVABLE);
    return state == MM_USE_RECLAIMABLE && push_signed(cpu, page, MM_MOBILITY_RECLAIMABLE);
}

SYNC_FAST_PATH void mm_free_pages(struct mm_page *first, size_t n)
{
    if (MM_FAST_PATHS && SYNC_LIKELY(n == 1)) {
        const struct mm_section section = mm_stay_on_cpu(NULL);
        if (SYNC_LIKELY(try_sign_and_enter(section.cpu, first) &&
                        try_push_page(section.cpu, first))) {
            mm_leave(section);
            return;
        }
        mm_back_out(section);
    }
    free_run(first, n, MM_CALL_SITE);
}

/* Returns the state that the page had. See mm/pages/bins.h for the order of the two accesses. */
SYNC_INLINE uint32_t sign(uint8_t number, struct mm_page *page)
{
    page->cached_by = number;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return sync_load(&page->state);
}

/* Hits for as long as the pages have that state, and their bin has room. */
static size_t push_alike(struct mm_cpu *cpu, struct mm_page *const *pages, size_t most,
                         uint32_t state)
{
    struct mm_stock *const bin = &cpu->bins[state - MM_USE_UNMOVABLE];
    /* Copies, which the stores to descriptors cannot be taken to change. */
    const uintptr_t home = (uintptr_t)cpu->home_pages;
    const size_t home_bytes = sync_load64(&cpu->home_count) * sizeof(struct mm_page);
    const uint8_t number = cpu->number;
    const uint16_t zones = cpu->cached_zones;
    const size_t room = bin->allowance - min_size(bin->allowance, mm_stock_items(bin));
    struct mm_page *top = bin->top;
    struct mm_page *const *next = pages;
    for (struct mm_page *const *const end = pages + min_size(most, room); next != end; next++) {
        struct mm_page *const page = *next;
        if ((uintptr_t)page - home >= home_bytes || sign(number, page) != state ||
            page->zone >= zones)
            break;
        sync_store(&page->state, MM_USE_NONE);
        page->cached.next = top;
        page->cached.items = 1;
        top = page;
    }
    bin->top = top;
    sync_store64(&bin->items, mm_stock_items(bin) + (size_t)(next - pages));
    return (size_t)(next - pages);
}

static size_t push_pages(struct mm_page *const *pages, size_t most)
{
    const struct mm_section section = mm_enter(NULL);
    const uint32_t state =
        is_at_home(section.cpu, pages[0]) ? sync_load(&pages[0]->state) : MM_USE_NONE;
    const size_t count =
        state - MM_USE_UNMOVABLE < MM_HINTS ? push_alike(section.cpu, pages, most, state) : 0;
    mm_leave(section);
    return count;
}

void mm_free_page_batch(struct mm_page *const *pages, size_t count)
{
    for (size_t done = 0; done < count;) {
        const size_t pushed =
            MM_FAST_PATHS ? push_pages(pages + done, min_size(count - done, MM_BATCH_STEP)) : 0;
        done += pushed;
        if (pushed == 0)
            free_pages(pages[done++], 1, MM_CALL_SITE);
    }
}
