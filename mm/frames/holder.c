#include "mm/frames/holder.h"

#include "mm/frames/misuse.h"

struct sync_lock mm_runs_lock;

SYNC_NOINLINE void mm_page_misuse(const char *action, const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of(page);
    const uint64_t pfn = mm_bank_pfn(bank, page);
    const uint32_t state = sync_load(&page->state);
    const char *mistake = "it holds objects or allocator data, and is not from mm_alloc_pages";
    if (state == MM_USE_NONE && !mm_seems_cached(bank, pfn))
        mistake = "it is part of a run, or is being freed on another CPU too (double free)";
    else if (state <= MM_USE_ABANDONED)
        mistake = "it is already free (double free), or is not from mm_alloc_pages";
    else if (mm_use_is_outside_zones(state))
        mistake = "it is reserved";
    else if (mm_use_is_counted(mm_state_use(state)))
        mistake = "it has other references; drop each with mm_page_put";

    struct mm_report report = {0};
    mm_report_add(&report, "mm: bad %s of page %p (pfn 0x%llx): %s", action, mm_page_address(page),
                  (unsigned long long)pfn, mistake);
    mm_report_page_history(&report, page);
    mm_report_panic(&report);
}

struct mm_span mm_piece_around(const struct mm_bank *bank, uint64_t pfn)
{
    const struct mm_span below = {bank, bank->first_pfn, pfn + 1};
    const struct mm_span above = {bank, pfn + 1, mm_bank_end(bank)};
    return (struct mm_span){bank, pfn - mm_count_trailing(below, MM_MAP_TAILS),
                            mm_next_frame(above, MM_MAP_TAILS, false)};
}

/* Toggles bits that all were `old`. If one was not, two CPUs free the page at once. */
static void toggle_word(struct mm_span span, enum mm_map map, uint64_t old)
{
    const uint64_t bits = mm_word_bits(span.pfn, span.end);
    const uint64_t wrong =
        (sync_fetch_xor64(mm_map_word(span.bank, map, span.pfn), bits) ^ old) & bits;
    if (SYNC_UNLIKELY(wrong != 0))
        mm_page_misuse("free", mm_bank_page(span.bank, align_down(span.pfn, MM_WORD_FRAMES) +
                                                           trailing_zeros(wrong)));
}

static void toggle_tails(struct mm_span span, uint64_t old)
{
    for (; span.pfn < span.end; span.pfn = mm_word_end(span.pfn))
        toggle_word(span, MM_MAP_TAILS, old);
}

void mm_mark_movable_run(struct mm_span span)
{
    mm_mark_single(mm_run_of(span).first, MM_USE_RUN);
    span.pfn++;
    toggle_tails(span, 0);
}

static bool opens_whole_block(struct mm_span span)
{
    return span.pfn % MM_HUGE_PAGES == 0 && span.end - span.pfn >= MM_HUGE_PAGES;
}

void mm_toggle_held(struct mm_span span)
{
    while (span.pfn < span.end) {
        if (opens_whole_block(span)) {
            struct sync_u64 *const flip = &mm_huge_of(span.bank, span.pfn)->flip;
            sync_store64(flip, ~sync_load64(flip));
            span.pfn += MM_HUGE_PAGES;
        } else {
            sync_fetch_xor64(mm_map_word(span.bank, MM_MAP_HELD, span.pfn),
                             mm_word_bits(span.pfn, span.end));
            span.pfn = mm_word_end(span.pfn);
        }
    }
}

/* Whether every frame is a tail, and has no state of its own. */
static bool are_plain_tails(struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn = mm_word_end(pfn)) {
        const uint64_t held = sync_load64(mm_map_word(span.bank, MM_MAP_HELD, pfn)) ^
                              sync_load64(&mm_huge_of(span.bank, pfn)->flip);
        const uint64_t tails = sync_load64(mm_map_word(span.bank, MM_MAP_TAILS, pfn));
        if (((held | ~tails) & mm_word_bits(pfn, span.end)) != 0)
            return false;
    }
    return true;
}

/*
 * Both of these toggle nothing if they see a tail; the load pairs with mm_cut_run, which clears a
 * tail's bit last. They toggle one half of the exclusive-or before they read the other, so of two
 * frees at one moment, one finds a frame that was not held, and puts the bits back.
 */
static bool unmark_in_word(struct mm_span span)
{
    struct mm_huge *const huge = mm_huge_of(span.bank, span.pfn);
    const size_t word = span.pfn / MM_WORD_FRAMES % MM_HUGE_WORDS;
    const uint64_t bits = mm_word_bits(span.pfn, span.end);
    if ((sync_load_acquire64(&huge->maps[MM_MAP_TAILS][word]) & bits) != 0)
        return false;
    const uint64_t held = sync_fetch_xor64(&huge->maps[MM_MAP_HELD][word], bits);
    if (SYNC_LIKELY((~(held ^ sync_load64(&huge->flip)) & bits) == 0))
        return true;
    sync_fetch_xor64(&huge->maps[MM_MAP_HELD][word], bits);
    return false;
}

static bool unmark_block(struct mm_huge *huge)
{
    uint64_t wrong = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < MM_HUGE_WORDS; i++)
        wrong |= sync_load_acquire64(&huge->maps[MM_MAP_TAILS][i]);
    if (wrong != 0)
        return false;
    const uint64_t held = ~sync_fetch_xor64(&huge->flip, MM_ALL_BITS);
#pragma GCC unroll 8
    for (size_t i = 0; i < MM_HUGE_WORDS; i++)
        wrong |= sync_load64(&huge->maps[MM_MAP_HELD][i]) ^ held;
    if (SYNC_UNLIKELY(wrong != 0))
        sync_fetch_xor64(&huge->flip, MM_ALL_BITS);
    return wrong == 0;
}

static bool unmark_held(struct mm_span span)
{
    for (struct mm_span rest = span; rest.pfn < rest.end;) {
        const bool whole = opens_whole_block(rest);
        if (!(whole ? unmark_block(mm_huge_of(rest.bank, rest.pfn)) : unmark_in_word(rest))) {
            mm_toggle_held((struct mm_span){span.bank, span.pfn, rest.pfn});
            return false;
        }
        rest.pfn = whole ? rest.pfn + MM_HUGE_PAGES : mm_word_end(rest.pfn);
    }
    return true;
}

static bool swap_last_reference(struct mm_page *page, uint32_t state, enum mm_use new_use)
{
    if (sync_compare_swap(&page->state, state, new_use) != state)
        return false;
    page->cached_by = 0; /* undoes the signature of a second free on the fast path */
    return true;
}

bool mm_try_unmark(struct mm_span span)
{
    struct mm_page *const first = mm_run_of(span).first;
    /* Pairs with the swap in mm_change_use. */
    const uint32_t state = sync_load_acquire(&first->state);
    if (state == MM_USE_NONE)
        return unmark_held(span);
    if (state > MM_USE_RUN || (state == MM_USE_RUN && mm_is_tail(span.bank, span.end)))
        return false;
    span.pfn++;
    if (span.pfn == span.end)
        return swap_last_reference(first, state, MM_USE_NONE);
    if (state != MM_USE_RUN || !are_plain_tails(span))
        return false;
    sync_store(&first->state, MM_USE_NONE); /* first, for a second free of that page alone to see */
    toggle_tails(span, MM_ALL_BITS);
    return true;
}

void mm_single_out(const struct mm_bank *bank, uint64_t pfn)
{
    struct mm_page *const page = mm_bank_page(bank, pfn);
    if (mm_page_use(page) != MM_USE_NONE || mm_seems_cached(bank, pfn))
        return;
    sync_store64(&page->single.owner, 0);
    mm_toggle_held((struct mm_span){bank, pfn, pfn + 1});
    sync_store_release(&page->state, mm_is_tail(bank, pfn) ? MM_USE_TAIL : MM_USE_FIXED);
}

void mm_change_use(struct mm_page *page, enum mm_use use)
{
    for (uint32_t state = sync_load(&page->state), found;; state = found) {
        MM_ASSERT(mm_use_is_counted(mm_state_use(state)));
        found = sync_compare_swap(&page->state, state, state - mm_state_use(state) + use);
        if (found == state)
            return;
    }
}

bool mm_drop_extra_reference(struct mm_page *page)
{
    /* Pairs with the swap by which each other holder dropped its reference. */
    uint32_t state = sync_load_acquire(&page->state);
    while (mm_use_is_counted(mm_state_use(state)) && state >= MM_ONE_REFERENCE) {
        const uint32_t found = sync_compare_swap(&page->state, state, state - MM_ONE_REFERENCE);
        if (found == state)
            return true;
        state = found;
    }
    return false;
}

/* The page is a TAIL, which no free takes without the lock, for as long as it has bits. */
static void drop_tail_bits(const struct mm_bank *bank, uint64_t pfn)
{
    const struct mm_span frame = {bank, pfn, pfn + 1};
    mm_toggle_held(frame);
    toggle_tails(frame, MM_ALL_BITS);
}

void mm_cut_run(const struct mm_bank *bank, uint64_t pfn)
{
    if (!mm_is_tail(bank, pfn))
        return;
    const unsigned use = mm_page_use(mm_run_of(mm_piece_around(bank, pfn)).first);
    mm_single_out(bank, pfn);
    drop_tail_bits(bank, pfn);
    mm_change_use(mm_bank_page(bank, pfn), use == MM_USE_MOVING ? MM_USE_MOVING : MM_USE_RUN);
}

static void unmark_page(const struct mm_bank *bank, uint64_t pfn, enum mm_use new_use)
{
    struct mm_page *const page = mm_bank_page(bank, pfn);
    mm_single_out(bank, pfn);
    const uint32_t state = sync_load(&page->state); /* whole, so counted means one reference */
    if (!mm_use_is_counted(state) || !swap_last_reference(page, state, new_use))
        mm_page_misuse("free", page);
    if (state == MM_USE_TAIL)
        drop_tail_bits(bank, pfn);
}

void mm_unmark_piece(struct mm_span piece, enum mm_use new_use)
{
    unmark_page(piece.bank, piece.pfn++, new_use);
    const bool plain = are_plain_tails(piece);
    if (plain)
        toggle_tails(piece, MM_ALL_BITS);
    for (; piece.pfn < piece.end && (!plain || new_use != MM_USE_NONE); piece.pfn++) {
        if (plain)
            sync_store(&mm_bank_page(piece.bank, piece.pfn)->state, new_use);
        else
            unmark_page(piece.bank, piece.pfn, new_use);
    }
}

bool mm_piece_is_shared(struct mm_span piece)
{
    const struct mm_run run = mm_run_of(piece);
    piece.pfn++;
    const size_t counted = are_plain_tails(piece) ? 1 : run.pages;
    for (size_t i = 0; i < counted; i++) {
        if (sync_load(&run.first[i].state) >= MM_ONE_REFERENCE)
            return true;
    }
    return false;
}
