/*
 * The input is a machine and a sequence of page calls. A request may fail only if a scan of the
 * frames finds no run for it. Without page caches it must do exactly what the reference model does.
 * The hooks check that they get what <hartwood/mm.h> promises them.
 */
#include "tests/fuzz/random_machine.h"
#include "tests/suite/model.h"

#define MOST_ZONES (MOST_NODES * 3)
#define MARK_BYTES 64 /* of each page; a free page's links would be there */

static struct mm_zone_stats zones[MOST_ZONES];
static unsigned zone_count;

/* By frame, from FIRST_PFN */
static bool is_free[MOST_PAGES];
static unsigned references[MOST_PAGES];
static int zone_at[MOST_PAGES];
static struct role {
    bool movable;
    bool starts; /* an allocation, or a piece that is left of one */
    uintptr_t owner;
} roles[MOST_PAGES + 1];

static size_t free_count;
static const struct frames frames = {FIRST_PFN, MOST_PAGES, is_free};

static struct node {
    size_t free_pages; /* that are not lent */
    bool was_told;     /* `low` was called, and the node has not been above the mark since */
    bool is_watched;   /* `low` must be called if the node falls below the mark */
} nodes[MOST_NODES];

static struct mm_hooks hooks; /* without `move` and `shrink` while their older forms are set */
static size_t callbacks;      /* calls of those that move and shrink */
static size_t stubborn;       /* a move is refused if its index is a multiple of this */

static struct wish current; /* the request that is being made */
static size_t asked_pages;  /* for it, of `shrink` */

static struct mm_page *page_at(size_t index)
{
    return mm_pfn_to_page(FIRST_PFN + index);
}

/* A policy merges all that it can, so its free blocks follow from which pages are free. */
static struct model *model_of(unsigned zone)
{
    static struct model_block storage[MOST_PAGES];
    static struct model model;
    model_init(&model, zones[zone].policy, storage, SYNC_COUNT_OF(storage));
    for (uint64_t pfn = zones[zone].first_pfn, start = pfn; pfn <= zones[zone].end_pfn; pfn++) {
        if (pfn != zones[zone].end_pfn && is_free[pfn - FIRST_PFN] &&
            zone_at[pfn - FIRST_PFN] == (int)zone)
            continue;
        if (start != pfn)
            model_free(&model, start, pfn - start);
        start = pfn + 1;
    }
    return &model;
}

/* The CPU's own node goes first. `chosen` only breaks ties between equal buddy blocks. */
static uint64_t expected_pfn(unsigned cpu, size_t n, size_t align, struct source source,
                             uint64_t chosen)
{
    for (unsigned remote = 0; remote <= 1; remote++) {
        for (unsigned i = 0; i < zone_count; i++) {
            if ((zones[i].node != config.cpu_nodes[cpu]) != remote || !allows(source, i, &zones[i]))
                continue;
            struct model *const model = model_of(i);
            model_prefer(model, chosen);
            const uint64_t pfn = model_alloc(model, n, align);
            if (pfn != MODEL_NONE)
                return pfn;
        }
    }
    return MODEL_NONE;
}

static struct node *node_at(size_t index)
{
    return &nodes[zones[zone_at[index]].node];
}

static void note_taken(size_t index, struct role role)
{
    REQUIRE(is_free[index]);
    memset(mm_page_address(page_at(index)), (uint8_t)(index | 1), MARK_BYTES);
    is_free[index] = false;
    roles[index] = role;
    references[index] = 1;
    free_count--;
    node_at(index)->free_pages -= !is_lent[index];
}

static bool is_movable(struct wish wish, unsigned flags)
{
    return (flags & MM_MOVABLE) && wish.pages <= HUGE_PAGES;
}

static bool may_borrow(struct wish wish, unsigned flags)
{
    return wish.first_pfn != 0 || is_movable(wish, flags);
}

static void receive(struct mm_page *first, struct wish wish, unsigned flags)
{
    const uint64_t pfn = mm_page_to_pfn(first);
    const size_t index = pfn - FIRST_PFN;
    REQUIRE(scan_accepts(frames, wish, pfn));
    REQUIRE(!(flags & MM_ZERO) || is_filled(mm_page_address(first), wish.pages * MM_PAGE_SIZE, 0));
    REQUIRE(may_borrow(wish, flags) || is_filled(&is_lent[index], wish.pages, false));
    for (size_t i = 0; i < wish.pages; i++)
        note_taken(index + i, (struct role){is_movable(wish, flags), i == 0, 0});
    if (wish.pages == 1 || is_movable(wish, flags)) {
        REQUIRE(mm_page_owner(first) == 0);
        mm_page_set_owner(first, roles[index].owner = pfn);
    }
}

/* Whether there is a run that the request may surely have, lending and the reserve considered. */
static bool has_room(struct wish wish, unsigned flags)
{
    static bool is_usable[MOST_PAGES];
    const size_t reserve = flags & MM_RESERVE ? 0 : hooks.reserve_pages;
    if (reserve == 0 && !has_lent)
        return scan_for(frames, wish) != SCAN_NONE;
    for (size_t i = 0; i < MOST_PAGES; i++) {
        is_usable[i] = is_free[i] && (is_lent[i] ? may_borrow(wish, flags)
                                                 : reserve == 0 || node_at(i)->free_pages >=
                                                                       reserve + wish.pages);
    }
    return scan_for((struct frames){FIRST_PFN, MOST_PAGES, is_usable}, wish) != SCAN_NONE;
}

/* After a request that no cache can have served. */
static void check_marks(size_t index, size_t n, unsigned flags)
{
    const struct node *const node = node_at(index);
    REQUIRE((flags & MM_RESERVE) || node->free_pages >= hooks.reserve_pages ||
            is_filled(&is_lent[index], n, true));
    REQUIRE(node->free_pages >= hooks.low_pages || !node->is_watched);
}

static struct mm_page *call_for(struct wish wish, unsigned flags)
{
    if (wish.first_pfn != 0)
        return mm_claim_pages(wish.first_pfn, wish.pages, flags);
    if (wish.end_pfn != UINT64_MAX)
        return mm_alloc_pages_below(wish.pages, wish.align, wish.end_pfn, flags);
    return wish.align == 1 ? mm_alloc_pages(wish.pages, flags)
                           : mm_alloc_pages_aligned(wish.pages, wish.align, flags);
}

static void allocate(unsigned cpu, struct wish wish, struct source source)
{
    const size_t callbacks_before = callbacks;
    const bool fitted = has_room(wish, source.flags);
    struct mm_stats before;
    mm_get_stats(&before);
    current = wish;
    asked_pages = 0;
    struct mm_page *const first = call_for(wish, source.flags);
    const uint64_t pfn = first != NULL ? mm_page_to_pfn(first) : MODEL_NONE;
    const bool undisturbed = callbacks == callbacks_before;

    REQUIRE(undisturbed || (source.flags & MM_INSIST));
    if (config.no_page_caches && wish.end_pfn == UINT64_MAX && undisturbed && !has_lent &&
        hooks.reserve_pages == 0) {
        /* Where the policy finds no place, there may be a window that needs no move. */
        const uint64_t expected = expected_pfn(cpu, wish.pages, wish.align, source, pfn);
        REQUIRE(pfn == expected || (expected == MODEL_NONE && (source.flags & MM_INSIST)));
    }
    if (config.no_page_caches ? wish.first_pfn != 0 : !(source.flags & MM_TRY))
        /* `shrink` is asked before other CPUs' caches are taken. */
        REQUIRE(!fitted || (first != NULL && (undisturbed || hooks.shrink != NULL)));
    if (first != NULL)
        receive(first, wish, source.flags);
    if (first != NULL && before.cached_pages == 0 && undisturbed)
        check_marks(pfn - FIRST_PFN, wish.pages, source.flags);
}

static void allocate_any(struct fuzz_input *input, unsigned cpu, unsigned kind)
{
    const struct source source = take_source(input);
    struct wish wish = wish_for(take_size(input, 11), 1, source);
    if (kind == 1 || kind == 2)
        wish.align = (size_t)1 << take(input, 1) % 10;
    if (kind == 2)
        wish.end_pfn = FIRST_PFN + take(input, 2) % MOST_PAGES;
    if (kind == 3) {
        wish.first_pfn = FIRST_PFN + take(input, 2) % MOST_PAGES;
        wish.end_pfn = wish.first_pfn + wish.pages;
    }
    allocate(cpu, wish, source);
}

/* Without MM_INSIST: the mover might be offered a page that the model has yet to learn of. */
static void allocate_batch(struct fuzz_input *input)
{
    static struct mm_page *pages[MOST_PAGES];
    const struct source source = take_source(input);
    const struct wish wish = wish_for(1, 1, source);
    const size_t count = take_size(input, 11);
    const size_t stored = mm_alloc_page_batch(pages, count, source.flags & ~MM_INSIST);
    for (size_t i = 0; i < stored; i++)
        receive(pages[i], wish, source.flags);
    REQUIRE(stored <= count);
    REQUIRE(stored == count || (source.flags & MM_TRY) || !has_room(wish, source.flags));
}

static void note_free(size_t index)
{
    REQUIRE(is_filled(mm_page_address(page_at(index)), MARK_BYTES, (uint8_t)(index | 1)));
    references[index] = 0;
    is_free[index] = true;
    free_count++;
    roles[index] = (struct role){0};
    roles[index + 1].starts = true;
    struct node *const node = node_at(index);
    node->free_pages += !is_lent[index];
    node->was_told &= node->free_pages <= hooks.low_pages;
}

/* Frees up to `most` pages in a row on one node, whichever allocations and zones they are from. */
static void free_run(size_t first, size_t most)
{
    size_t n = 0;
    for (; n < most && first + n < MOST_PAGES && references[first + n] == 1 &&
           zones[zone_at[first + n]].node == zones[zone_at[first]].node;
         n++)
        note_free(first + n);
    mm_free_pages(page_at(first), n);
}

static void free_batch(size_t first, size_t stride)
{
    static struct mm_page *pages[MOST_PAGES];
    size_t count = 0;
    for (size_t i = first; i < MOST_PAGES; i++) {
        if (references[i] == 1 && i % stride != 0) {
            note_free(i);
            pages[count++] = page_at(i);
        }
    }
    mm_free_page_batch(pages, count);
}

static void require_whole_piece(size_t first, size_t n)
{
    REQUIRE(roles[first + n].starts || !roles[first + n].movable);
    for (size_t i = first; i < first + n; i++)
        REQUIRE(references[i] == 1 && roles[i].movable && roles[i].starts == (i == first));
}

static bool move_run(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    const size_t old = mm_page_to_pfn(from) - FIRST_PFN, new = mm_page_to_pfn(to) - FIRST_PFN;
    callbacks++;
    require_whole_piece(old, n);
    REQUIRE(!is_power_of_two(n) || old % n != 0 || new % n == 0);
    REQUIRE(mm_page_owner(from) == roles[old].owner && mm_page_owner(to) == roles[old].owner);
    if (old % stubborn == 0) {
        if (hooks.move != NULL && n % 2 != 0) /* as if the holder had come first */
            free_run(old + old / stubborn % n, 1);
        return false;
    }
    for (size_t i = 0; i < n; i++)
        note_taken(new + i, roles[old + i]);
    for (size_t i = 0; i < n; i++)
        note_free(old + i);
    mm_page_set_owner(from, 1);
    return true;
}

static bool move_page(struct mm_page *from, struct mm_page *to, void *unused)
{
    return move_run(from, to, 1, unused);
}

/* Gives up a little each time, so that it is called again. */
static size_t drop_pages(const struct mm_shortage *shortage)
{
    size_t freed = 0;
    callbacks++;
    for (size_t i = 0; i < MOST_PAGES && freed < (shortage->pages + 1) / 2; i++) {
        if (references[i] == 1 && i / 64 % 2 == 0 && FIRST_PFN + i < shortage->end_pfn &&
            (shortage->node == MM_ANY_NODE || node_at(i) == &nodes[shortage->node])) {
            free_run(i, 1);
            freed++;
        }
    }
    return freed;
}

static size_t shrink_anywhere(size_t pages, void *unused)
{
    (void)unused;
    return drop_pages(&(struct mm_shortage){pages, MM_ANY_NODE, UINT64_MAX});
}

static size_t shrink(const struct mm_shortage *shortage, void *unused)
{
    (void)unused;
    const bool is_claim = current.first_pfn != 0;
    const int node = is_claim                   ? node_of_frame(current.first_pfn)
                     : current.zone != SCAN_ANY ? (int)zones[current.zone].node
                                                : current.node;
    REQUIRE(shortage->node == (node != SCAN_ANY ? (unsigned)node : MM_ANY_NODE));
    REQUIRE(shortage->end_pfn == current.end_pfn && shortage->pages != 0);
    asked_pages += shortage->pages;
    REQUIRE((current.pages <= 8 && !is_claim) ||
            asked_pages <= max_size(8 * current.pages, HUGE_PAGES));
    return drop_pages(shortage);
}

static void low(unsigned node, void *unused)
{
    (void)unused;
    REQUIRE(node < MOST_NODES && !nodes[node].was_told);
    /* Caches count as taken, and so does the request, of which the model has yet to learn. */
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(nodes[node].free_pages <
            hooks.low_pages + stats.cached_pages + (free_count - stats.free_pages));
    nodes[node].was_told = nodes[node].free_pages <= hooks.low_pages;
    nodes[node].is_watched = false;
}

static void set_hooks(struct fuzz_input *input)
{
    const bool is_older = take(input, 1) % 4 == 3;
    hooks = (struct mm_hooks){move_run, shrink, low, NULL, 0, 0};
    hooks.low_pages = take_size(input, 11);
    hooks.reserve_pages = take_size(input, 9) / 2;
    mm_set_hooks(&hooks);
    if (is_older) {
        mm_set_mover(move_page, NULL);
        mm_set_shrinker(shrink_anywhere, NULL);
        hooks.move = NULL;
        hooks.shrink = NULL;
    }
    for (size_t i = 0; i < MOST_NODES; i++)
        nodes[i] = (struct node){nodes[i].free_pages, .is_watched = true};
}

static size_t free_huge_blocks(void)
{
    size_t count = 0;
    for (uint64_t pfn = FIRST_PFN; pfn < FIRST_PFN + MOST_PAGES; pfn += HUGE_PAGES)
        count += scan_accepts(frames, wish_for(HUGE_PAGES, HUGE_PAGES, ANYWHERE), pfn);
    return count;
}

static void compact(size_t blocks)
{
    const size_t before = free_huge_blocks(), won = mm_compact(blocks);
    /* A run that crosses a border may have been all that its other block had. */
    REQUIRE(won <= blocks && (hooks.move != NULL ? free_huge_blocks() >= before + won
                                                 : free_huge_blocks() == before + won));
}

static void put(size_t index)
{
    const bool last = --references[index] == 0;
    if (last)
        note_free(index);
    REQUIRE(mm_page_put(page_at(index)) == last);
}

/* The first held page at or after a chosen one; MOST_PAGES if nothing is held. */
static size_t take_held(struct fuzz_input *input)
{
    const size_t start = take(input, 2) % MOST_PAGES;
    for (size_t i = 0; i < MOST_PAGES; i++)
        if (references[(start + i) % MOST_PAGES] != 0)
            return (start + i) % MOST_PAGES;
    return MOST_PAGES;
}

static void use_held(struct fuzz_input *input, unsigned call)
{
    const size_t index = take_held(input);
    if (index == MOST_PAGES)
        return;
    REQUIRE(mm_page_refs(page_at(index)) == references[index]);
    if (call == 0) {
        mm_page_get(page_at(index));
        references[index]++;
    } else if (call == 1) {
        put(index);
    } else if (call == 2) {
        free_run(index, take_size(input, 11));
    } else if (call == 3) {
        free_batch(index, 2 + take_size(input, 9));
    } else {
        /* One by one. Skipping some leaves equal holes, so that ties must be broken. */
        const size_t byte = take(input, 1), end = min_size(index + byte + 1, MOST_PAGES);
        for (size_t i = index; i < end; i += 1 + byte % 3)
            if (references[i] == 1)
                free_run(i, 1);
    }
}

/* Movable runs with gaps between them, and a claim or a request that needs some of them gone. */
static void crowd_and_insist(struct fuzz_input *input, unsigned cpu)
{
    const struct source movable = {MM_MOVABLE, SCAN_ANY, SCAN_ANY};
    const size_t n = 1 + take_size(input, 9), gap = 1 + take_size(input, 6);
    for (size_t count = 0; count < 8 && free_count > n; count++)
        allocate(cpu, wish_for(n, 1, movable), movable);
    const size_t index = take_held(input);
    if (index == MOST_PAGES)
        return;
    for (size_t i = index + 1; i < min_size(index + HUGE_PAGES, MOST_PAGES); i += n + gap)
        free_run(i, references[i] == 1 ? gap : 0);

    stubborn = 1 + take_size(input, 13);
    struct source source = take_source(input);
    struct wish wish = wish_for(1 + take_size(input, 9), 1, source);
    source.flags |= MM_INSIST;
    if (wish.pages % 4 != 0) {
        wish.first_pfn = FIRST_PFN + index;
        wish.end_pfn = wish.first_pfn + wish.pages;
    }
    allocate(cpu, wish, source);
}

static void drain_and_compare(void)
{
    REQUIRE(mm_check() && mm_nr_free_pages() == free_count);
    REQUIRE(mm_estimate_free_pages() == free_count);
    mm_drain();
    for (unsigned i = 0; i < zone_count; i++) {
        struct mm_zone_stats now;
        size_t blocks = 0;
        REQUIRE(mm_get_zone_stats(i, &now) && now.cached_pages == 0);
        for (unsigned order = 0; order < MM_ORDERS; order++)
            blocks += now.blocks[order];
        const struct model *const model = model_of(i);
        REQUIRE(now.free_pages == model->free_pages);
        /* The free stretches of hinted and lent blocks are not the policy's blocks. */
        REQUIRE(blocks == model->block_count || !config.no_page_caches || has_lent);
    }
    for (size_t i = 0; i < MOST_NODES; i++)
        nodes[i].is_watched |= nodes[i].free_pages > 2 * hooks.low_pages;
}

/* Learns of `gained` new frames, and of lent ones. No other frame may have changed. */
static void survey(size_t gained)
{
    const bool *const free_now = frames_now().is_free;
    for (zone_count = 0;
         zone_count < MOST_ZONES && mm_get_zone_stats(zone_count, &zones[zone_count]);)
        zone_count++;
    free_count += gained;
    for (size_t i = 0; i < MOST_NODES; i++)
        nodes[i].free_pages = 0;
    for (size_t i = 0; i < MOST_PAGES; i++) {
        REQUIRE(free_now[i] ? is_given[i] && references[i] == 0 : !is_free[i]);
        if (!free_now[i])
            continue;
        gained -= !is_free[i];
        is_free[i] = true;
        zone_at[i] = (int)mm_frame_zone(FIRST_PFN + i); /* a lent block goes to one zone */
        node_at(i)->free_pages += !is_lent[i];
        node_at(i)->was_told &= node_at(i)->free_pages <= hooks.low_pages;
    }
    REQUIRE(gained == 0);
}

/* These can take a node below the mark, and are no requests. */
static void excuse_low(void)
{
    for (size_t i = 0; i < MOST_NODES; i++)
        nodes[i].is_watched = false;
}

static void trim(unsigned cpu, size_t times)
{
    struct mm_cpu_stats before, after;
    size_t freed = 0;
    REQUIRE(mm_get_cpu_stats(cpu, &before));
    for (size_t i = 0; i < times; i++)
        freed += mm_trim();
    REQUIRE(mm_get_cpu_stats(cpu, &after) && after.pages.cached + freed == before.pages.cached);
    REQUIRE(times < 3 || after.pages.cached == 0);
}

static void make_call(struct fuzz_input *input)
{
    unsigned cpu;
    const unsigned call = next_call(input, 20, &cpu);
    if (call < 5) {
        use_held(input, call);
    } else if (call < 9) {
        allocate_any(input, cpu, call - 5);
    } else if (call == 9) {
        const size_t n = (size_t)1 << take(input, 1) % 4;
        for (size_t count = take(input, 1) % 32 + 1; count > 0 && free_count >= n; count--)
            allocate(cpu, wish_for(n, 1, ANYWHERE), ANYWHERE);
    } else if (call == 10) {
        allocate_batch(input);
    } else if (call == 11) {
        stubborn = 1 + take_size(input, 13);
        compact(take(input, 1) % 4);
        excuse_low();
    } else if (call == 12) {
        survey(add_memory(input));
    } else if (call == 13) {
        drain_and_compare();
    } else if (call == 14) {
        lend(input, false);
        survey(0);
        excuse_low();
    } else if (call == 15) {
        set_hooks(input);
    } else if (call == 16) {
        trim(cpu, 1 + take(input, 1) % 3);
    } else if (call == 17) {
        mm_drain_cpu(cpu);
    } else {
        crowd_and_insist(input, cpu);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz_input input = {data, min_size(size, MOST_BYTES)};
    if (!start_machine(&input))
        return 0;
    memset(is_free, 0, sizeof(is_free));
    free_count = 0;
    stubborn = MOST_PAGES;
    survey(mm_nr_free_pages());
    set_hooks(&input);
    while (input.size > 0)
        make_call(&input);
    drain_and_compare();
    for (size_t i = 0; i < MOST_PAGES; i++) {
        while (references[i] > 1)
            put(i);
    }
    for (size_t i = 0; i < MOST_PAGES; i++)
        if (references[i] != 0)
            free_run(i, MOST_PAGES);
    drain_and_compare();
    return 0;
}
