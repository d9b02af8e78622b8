#include "tests/stress/folios.h"

#include "sync/print.h"
#include "tests/suite/suite.h"

#define MOST_PAGES  512 /* of a run that can move */
#define USUAL_PAGES 8   /* all but a few folios are this short */

/* The first page's owner word is the address of its slot. */
struct folio {
    struct sync_u32 locked; /* guards the rest, and the pages' contents */
    uint32_t version;       /* of the contents */
    struct mm_page *first;
    size_t pages; /* 0 if the slot is empty */
};

enum cut {
    CUT_ALL,
    CUT_TAIL,
    CUT_HEAD,
    CUTS
};

static struct cache {
    struct folio *folios; /* constant while the workers run, down to the empty line */
    size_t slots;
    unsigned flags;
    struct mm_stats at_begin;
    unsigned node_of_zone[MM_MAX_NODES * MM_MAX_ZONES_PER_NODE];

    struct sync_u32 hand;    /* of the clock */
    struct sync_u32 offered; /* the slot that the mover met last, at which other CPUs aim */
    struct sync_u32 offers, moved_pages, moved_runs, refused;
    struct sync_u32 freed_whole, freed_in_part; /* runs, while the mover was being called */
} cache;

static void lock(struct folio *folio)
{
    for (unsigned long spins = 0; sync_compare_swap(&folio->locked, 0, 1) != 0; spins++)
        sync_relax(spins);
}

static void unlock(struct folio *folio)
{
    sync_store_release(&folio->locked, 0); /* pairs with the swap in lock */
}

static uint64_t mark_of(const struct folio *folio)
{
    return (uint64_t)(folio - cache.folios) << 48 | (uint64_t)folio->version << 20;
}

/* The next three are under the lock, for a slot that is not empty. */
static void check(const struct folio *folio)
{
    CHECK(
        pattern_holds(mm_page_address(folio->first), folio->pages * MM_PAGE_SIZE, mark_of(folio)));
    CHECK(mm_page_owner(folio->first) == (uintptr_t)folio);
}

static void rewrite(struct folio *folio)
{
    folio->version++;
    pattern_write(mm_page_address(folio->first), folio->pages * MM_PAGE_SIZE, mark_of(folio));
}

static void settle(struct folio *folio, struct mm_page *first, size_t pages)
{
    folio->first = first;
    folio->pages = pages;
    mm_page_set_owner(first, (uintptr_t)folio);
    rewrite(folio);
}

/* Frees the folio or a part, as truncating a file does, and unlocks it. Returns the pages freed. */
static size_t cut_and_unlock(struct folio *folio, enum cut cut, size_t choice)
{
    struct mm_page *const first = folio->first;
    const size_t pages = folio->pages;
    if (pages == 0) {
        unlock(folio);
        return 0;
    }
    check(folio);
    const size_t kept = cut == CUT_ALL || pages == 1 ? 0 : 1 + choice % (pages - 1);
    if (cut == CUT_HEAD && kept != 0) {
        /* What is left has an owner word only once it starts a run. */
        mm_free_pages(first, pages - kept);
        settle(folio, page_after(first, pages - kept), kept);
        unlock(folio);
    } else {
        folio->pages = kept;
        unlock(folio); /* first, so that the free can meet any step of a move */
        mm_free_pages(page_after(first, kept), pages - kept);
    }
    return pages - kept;
}

static bool holds(const struct folio *folio, const struct mm_page *first, size_t pages)
{
    return folio->pages == pages && folio->first == first;
}

/* `offer` numbers the call. Some are refused, and some free the run as another CPU might. */
static bool move_folio(struct folio *folio, struct mm_page *from, struct mm_page *to, size_t n,
                       uint32_t offer)
{
    lock(folio);
    if (!holds(folio, from, n) || offer % 97 == 96) {
        unlock(folio);
        return false;
    }
    sync_store(&cache.offered, (uint32_t)(folio - cache.folios));
    if (n > 1 && offer % 7 == 0)
        cut_and_unlock(folio, (enum cut)(offer % CUTS), offer / 7);
    else
        unlock(folio);

    lock(folio);
    const bool intact = holds(folio, from, n);
    if (intact) {
        __builtin_memcpy(mm_page_address(to), mm_page_address(from), n * MM_PAGE_SIZE);
        folio->first = to;
        mm_page_set_owner(to, (uintptr_t)folio); /* it may have been copied before it was set */
        check(folio);
    } else if (n > 1) {
        const bool some_left =
            folio->pages != 0 && mm_page_to_pfn(folio->first) - mm_page_to_pfn(from) < n;
        sync_fetch_add(some_left ? &cache.freed_in_part : &cache.freed_whole, 1);
    }
    unlock(folio);
    return intact;
}

/* A new run has no owner yet, nor has a tail that is being freed, and the kernel has its own. */
static bool move(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    (void)arg;
    CHECK(n != 0 && n <= MOST_PAGES && from != to);
    CHECK(!is_power_of_two(n) || mm_page_to_pfn(from) % n != 0 || mm_page_to_pfn(to) % n == 0);
    const size_t slot = (mm_page_owner(from) - (uintptr_t)cache.folios) / sizeof(struct folio);
    const bool moved = slot < cache.slots && move_folio(&cache.folios[slot], from, to, n,
                                                        sync_fetch_add(&cache.offers, 1));
    sync_fetch_add(moved ? &cache.moved_pages : &cache.refused, moved ? (uint32_t)n : 1);
    sync_fetch_add(&cache.moved_runs, moved && n > 1);
    return moved;
}

bool folios_begin(size_t slots, unsigned flags, struct mm_hooks hooks)
{
    cache = (struct cache){mm_kcalloc(slots, sizeof(struct folio), 0), slots, flags,
                           .at_begin = machine_stats()};
    if (cache.folios == NULL)
        return false;
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++)
        cache.node_of_zone[zone] = stats.node;
    hooks.move = move;
    mm_set_hooks(&hooks);
    return true;
}

void folios_end(void)
{
    mm_set_hooks(NULL);
    const struct mm_stats now = machine_stats();
    CHECK((uint32_t)(now.moved_pages - cache.at_begin.moved_pages) ==
          sync_load(&cache.moved_pages));
    CHECK((uint32_t)(now.refused_moves - cache.at_begin.refused_moves) ==
          sync_load(&cache.refused));
    for (size_t slot = 0; slot < cache.slots; slot++) {
        lock(&cache.folios[slot]);
        cut_and_unlock(&cache.folios[slot], CUT_ALL, 0);
    }
    mm_kfree(cache.folios);
}

/* A long folio is a hope, and a single page will do in its place. */
static void fill(struct worker *worker, struct folio *folio, size_t longest)
{
    const size_t most = worker_one_in(worker, 64) ? MOST_PAGES : USUAL_PAGES;
    size_t pages = random_size(&worker->random, min_size(most, longest));
    const uint64_t begun = worker_begin_call(worker);
    struct mm_page *first = mm_alloc_pages(pages, MM_MOVABLE | cache.flags);
    if (first == NULL && pages > 1)
        first = mm_alloc_pages(pages = 1, MM_MOVABLE | cache.flags);
    worker_end_call(worker, begun);
    worker->allocations++;
    worker->failures += first == NULL;
    if (first == NULL)
        return;
    CHECK(mm_page_owner(first) == 0);

    lock(folio);
    const bool is_empty = folio->pages == 0;
    if (is_empty)
        settle(folio, first, pages);
    unlock(folio);
    if (!is_empty)
        mm_free_pages(first, pages);
}

void folios_use(struct worker *worker, size_t longest)
{
    const size_t slot = worker_one_in(worker, 8) ? sync_load(&cache.offered)
                                                 : random_below(&worker->random, cache.slots);
    struct folio *const folio = &cache.folios[slot];
    lock(folio);
    if (folio->pages == 0) {
        unlock(folio);
        fill(worker, folio, longest);
    } else if (worker_one_in(worker, 2)) {
        const uint64_t begun = worker_begin_call(worker);
        cut_and_unlock(folio, (enum cut)random_below(&worker->random, CUTS),
                       random_next(&worker->random));
        worker_end_call(worker, begun);
    } else {
        check(folio);
        rewrite(folio);
        unlock(folio);
    }
}

const struct mm_page *folios_pick(struct worker *worker)
{
    struct folio *const folio = &cache.folios[random_below(&worker->random, cache.slots)];
    lock(folio);
    const struct mm_page *const first = folio->pages != 0 ? folio->first : NULL;
    unlock(folio);
    return first;
}

static bool relieves(const struct folio *folio, const struct mm_shortage *shortage)
{
    return folio->pages != 0 && mm_page_to_pfn(folio->first) < shortage->end_pfn &&
           (shortage->node == MM_ANY_NODE ||
            cache.node_of_zone[mm_frame_zone(mm_page_to_pfn(folio->first))] == shortage->node);
}

size_t folios_evict(const struct mm_shortage *shortage)
{
    size_t hand = sync_load(&cache.hand), freed = 0;
    for (size_t seen = 0; seen < cache.slots && freed < shortage->pages; seen++) {
        hand = (hand + 1) % cache.slots;
        struct folio *const folio = &cache.folios[hand];
        lock(folio);
        if (relieves(folio, shortage))
            freed += cut_and_unlock(folio, CUT_ALL, 0);
        else
            unlock(folio);
    }
    sync_store(&cache.hand, (uint32_t)hand);
    return freed;
}

bool folios_saw_every_move(void)
{
    return sync_load(&cache.moved_runs) != 0 && sync_load(&cache.freed_whole) != 0 &&
           sync_load(&cache.freed_in_part) != 0;
}

void folios_print_moves(void)
{
    sync_printf("# %s: %u pages moved, %u refused\n", suite_test_name(),
                sync_load(&cache.moved_pages), sync_load(&cache.refused));
    sync_printf("# %s: %u runs moved; %u were freed during their moves, and %u in part\n",
                suite_test_name(), sync_load(&cache.moved_runs), sync_load(&cache.freed_whole),
                sync_load(&cache.freed_in_part));
}
