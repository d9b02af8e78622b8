/* mm_compact and MM_INSIST, on plots in which the right moves are known. */
#include "kernel/lib/online.h"
#include "sync/atomic.h"
#include "tests/suite/lists.h"
#include "tests/suite/tenants.h"

#define BLOCKS (TENANT_SLOTS / BLOCK_FRAMES)

typedef size_t block_counts[BLOCKS];

/* For the consent functions, which run on CPU 0. */
static size_t offers;
static size_t stubborn_slot;

static void populate(const struct plot *plot, const block_counts counts, tenant_consent *consent)
{
    offers = 0;
    tenants_begin(consent);
    tenants_settle(plot, counts);
}

/* A bit for each block that is wholly free. */
static unsigned free_blocks(const struct plot *plot)
{
    unsigned bits = 0;
    for (unsigned block = 0; block < plot->pages / BLOCK_FRAMES; block++)
        bits |= (unsigned)plot_block_is_free(plot, block) << block;
    return bits;
}

static void empty_cheapest(const struct plot *plot)
{
    populate(plot, (block_counts){300, 20, 400, 60}, NULL);
    CHECK(mm_compact(0) == 0 && tenants_moved() == 0);
    CHECK(mm_compact(1) == 1 && tenants_moved() == 20 && free_blocks(plot) == 1U << 1);
    CHECK(mm_compact(1) == 1 && tenants_moved() == 80 && free_blocks(plot) == (1U << 1 | 1U << 3));
    CHECK(zone_stats(plot->zone).huge_blocks[MM_MOBILITY_NONE] == 2);
    CHECK(mm_nr_free_pages() == plot->pages - 780 && mm_check());
    tenants_end();
}

static void cheapest_first(void)
{
    in_each_policy(BLOCKS, empty_cheapest);
}

static void move_only_to_win(const struct plot *plot)
{
    /* One page too many for one block. Filling a free block would win nothing either. */
    populate(plot, (block_counts){256, 0, 257, 0}, NULL);
    CHECK(mm_compact(SIZE_MAX) == 0 && tenants_moved() == 0);
    CHECK(tenant_evict(2 * BLOCK_FRAMES));
    CHECK(mm_compact(SIZE_MAX) == 1 && tenants_moved() == 256);
    tenants_end();

    /* No page goes to a block that it must leave again. */
    populate(plot, (block_counts){30, 40, 10, 20}, NULL);
    CHECK(mm_compact(SIZE_MAX) == 3 && tenants_moved() == 60 && !plot_block_is_free(plot, 1));
    CHECK(mm_compact(SIZE_MAX) == 0 && tenants_moved() == 60);
    tenants_end();
}

static void nothing_in_vain(void)
{
    in_each_policy(BLOCKS, move_only_to_win);
}

static void pass_over_pinned(const struct plot *plot)
{
    populate(plot, (block_counts){8, 8, 100, 8}, NULL);
    struct mm_page *const shared = tenant_visit(3 * BLOCK_FRAMES);
    struct mm_page *const run = mm_claim_pages(plot->first_pfn + 1, 2, MM_MOVABLE);
    if (CHECK(shared != NULL && run != NULL) && plot_claim(plot, BLOCK_FRAMES + 1, 1)) {
        mm_page_get(shared);
        CHECK(mm_compact(BLOCKS) == 1 && tenants_moved() == 100 && free_blocks(plot) == 1U << 2);
        CHECK(tenant_visit(3 * BLOCK_FRAMES) == shared && tenants_refused() == 0);
        mm_page_put(shared);
        CHECK(mm_compact(BLOCKS) == 1 && free_blocks(plot) == (1U << 2 | 1U << 3));
        mm_free_pages(run, 2);
        plot_free(plot, BLOCK_FRAMES + 1, 1);
    }
    tenants_end();
}

static void fill_pinned_first(const struct plot *plot)
{
    populate(plot, (block_counts){8, 200, 100, 150}, NULL);
    struct mm_page *const shared = tenant_visit(0);
    if (CHECK(shared != NULL)) {
        mm_page_get(shared);
        CHECK(mm_compact(BLOCKS) == 3 && tenants_moved() == 450); /* each page once */
        mm_page_put(shared);
    }
    tenants_end();
}

static void pinned(void)
{
    in_each_policy(BLOCKS, fill_pinned_first);
    in_each_policy(BLOCKS, pass_over_pinned);
}

static bool refuse_stubborn(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)from, (void)to;
    return slot != stubborn_slot && stubborn_slot != SIZE_MAX;
}

static void go_on_after_refusal(const struct plot *plot)
{
    populate(plot, (block_counts){400, 16, 32, 512}, refuse_stubborn);
    const size_t free_pages = mm_nr_free_pages();
    stubborn_slot = SIZE_MAX; /* all of them */
    CHECK(mm_compact(BLOCKS) == 0 && tenants_moved() == 0);
    CHECK(tenants_refused() != 0 && tenants_refused() <= BLOCKS); /* one settles a block */

    stubborn_slot = BLOCK_FRAMES;
    CHECK(mm_compact(1) == 1 && tenants_moved() == 32 && free_blocks(plot) == 1U << 2);
    CHECK(tenant_visit(stubborn_slot) == plot_page(plot, stubborn_slot));
    CHECK(mm_nr_free_pages() == free_pages && mm_check());

    stubborn_slot = TENANT_SLOTS; /* none, and a page that once stayed can still move */
    CHECK(mm_compact(1) == 1 && tenants_moved() == 48 && plot_block_is_free(plot, 1));

    tenant_evict(0);
    mm_set_mover(NULL, NULL);
    CHECK(mm_compact(BLOCKS) == 0);
    tenants_end();
}

static void refusals(void)
{
    in_each_policy(BLOCKS, go_on_after_refusal);
}

static bool call_allocator(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)slot;
    const size_t own_offer = ++offers;
    CHECK(mm_page_refs(from) == 1 && mm_page_refs(to) == 1);
    CHECK(mm_page_owner(to) == mm_page_owner(from));
    void *const object = mm_kmalloc(100, 0);
    CHECK(object != NULL);
    mm_kfree(object);
    CHECK(mm_compact(1) == 0 && mm_alloc_pages(BLOCK_FRAMES, MM_INSIST) == NULL);
    CHECK(offers == own_offer && (own_offer != 2 || mm_check()));
    return true;
}

static void let_mover_allocate(const struct plot *plot)
{
    populate(plot, (block_counts){100, 4, 50}, call_allocator);
    CHECK(mm_compact(1) == 1 && offers == 4 && free_blocks(plot) == 1U << 1);
    tenants_end();
}

static void mover_calls_allocator(void)
{
    in_each_policy(3, let_mover_allocate);
}

/* CPU 0 waits in the mover for this, so it would never end if CPU 0 held a gate or a lock. */
static void free_and_take_all(unsigned cpu, void *slot)
{
    (void)cpu;
    const struct mm_page *const page = tenant_visit(*(const size_t *)slot);
    const uint64_t pfn = mm_page_to_pfn(page);
    CHECK(tenant_evict(*(const size_t *)slot));
    mm_drain();
    struct hoard *all = NULL;
    CHECK(hoard_take(&all, TENANT_SLOTS, MM_MOVABLE) != 0);
    for (const struct hoard *run = all; run != NULL; run = run->next)
        CHECK(pfn - mm_page_to_pfn(mm_address_to_page(run)) >= run->pages);
    hoard_free(all);
}

static bool lose_second_page(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)from, (void)to;
    if (++offers == 2)
        hartwood_run_on(last_online_cpu(), free_and_take_all, &slot);
    return true;
}

static void free_during_move(const struct plot *plot)
{
    populate(plot, (block_counts){100, 4}, lose_second_page);
    CHECK(mm_compact(1) == 1 && free_blocks(plot) == 1U << 1);
    CHECK(tenants_moved() == 3 && tenants_refused() == 1);
    CHECK(mm_nr_free_pages() == plot->pages - 103);
    tenants_end();
}

static void others_run_meanwhile(void)
{
    in_each_policy(2, free_during_move);
}

/* The pages of the block that the mover has yet to come to, as the first offer finds them. */
static struct waiting {
    struct mm_page *renamed, *shared, *pair;
    uintptr_t owner;
} waiting;

static bool meddle(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)slot, (void)from, (void)to;
    if (++offers == 1) {
        mm_page_set_owner(waiting.renamed, waiting.owner);
        mm_free_pages(waiting.pair, 2);
        mm_page_get(waiting.shared);
    }
    return true;
}

static bool resign(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)slot, (void)from, (void)to;
    mm_set_mover(NULL, NULL);
    return true;
}

static void change_waiting_pages(const struct plot *plot)
{
    populate(plot, (block_counts){4, 100}, meddle);
    waiting = (struct waiting){tenant_visit(128), tenant_visit(384),
                               mm_claim_pages(plot->first_pfn + 200, 1, MM_MOVABLE), 0};
    if (CHECK(waiting.pair != NULL &&
              mm_claim_pages(plot->first_pfn + 201, 1, MM_MOVABLE) != NULL)) {
        waiting.owner = mm_page_owner(waiting.renamed);
        mm_page_set_owner(waiting.renamed, 1);
        CHECK(mm_claim_pages(plot->first_pfn, BLOCK_FRAMES, MM_INSIST) == NULL);
        CHECK(offers == 3 && tenants_moved() == 3 && tenant_visit(384) == waiting.shared);
        CHECK(!mm_page_put(waiting.shared) && mm_nr_free_pages() == plot->pages - 104);
        CHECK(mm_compact(1) == 1 && tenants_moved() == 4);
    }
    tenants_end();

    populate(plot, (block_counts){4, 100}, resign);
    CHECK(mm_compact(1) == 0 && tenants_moved() == 1 && mm_nr_free_pages() == plot->pages - 104);
    tenants_end();
}

static void holders_act_meanwhile(void)
{
    in_each_policy(2, change_waiting_pages);
}

/* Every other frame is free, and none of these requests may call the mover. */
static void fail_without_moves(const struct plot *plot)
{
    CHECK(mm_alloc_pages(2, MM_MOVABLE) == NULL && mm_alloc_pages(2, MM_TRY | MM_INSIST) == NULL);
    CHECK(mm_claim_pages(plot->first_pfn, 1, 0) == NULL);
    CHECK(mm_alloc_pages(plot->pages / 2 + 1, MM_INSIST) == NULL);
    CHECK(tenants_moved() == 0);
}

static void insist_on_runs(const struct plot *plot)
{
    static const size_t lengths[] = {7, BLOCK_FRAMES, BLOCK_FRAMES + 100};
    for (size_t i = 0; i < SYNC_COUNT_OF(lengths); i++) {
        populate(plot, (block_counts){256, 256, 256, 256}, NULL);
        if (i == 0)
            fail_without_moves(plot);
        struct mm_page *const first = mm_alloc_pages(lengths[i], MM_INSIST | MM_ZERO);
        if (CHECK(first != NULL)) {
            CHECK(bytes_are(mm_page_address(first), MM_PAGE_SIZE, 0));
            /* Half of its frames were in use. Without page caches, buddy's block must be free. */
            CHECK(tenants_moved() <=
                  (suite_options()->no_page_caches ? lengths[i] - 1 : (lengths[i] + 1) / 2));
            mm_free_pages(first, lengths[i]);
        }
        tenants_end();
    }
}

static void insist(void)
{
    in_each_policy(BLOCKS, insist_on_runs);
}

static void insist_on_places(const struct plot *plot)
{
    populate(plot, (block_counts){256, 256}, refuse_stubborn);
    stubborn_slot = 520;
    CHECK(mm_claim_pages(plot->first_pfn + 515, 10, MM_INSIST) == NULL);
    CHECK(mm_nr_free_pages() == plot->pages / 2);

    stubborn_slot = TENANT_SLOTS;
    if (CHECK(mm_claim_pages(plot->first_pfn + 501, 30, MM_INSIST) == plot_page(plot, 501)))
        plot_free(plot, 501, 30);

    struct mm_page *const low = mm_alloc_pages_below(64, 16, plot->first_pfn + 200, MM_INSIST);
    if (CHECK(low != NULL)) {
        CHECK(plot_frame(plot, low) + 64 <= 200 && plot_frame(plot, low) % 16 == 0);
        void *const object = mm_kmalloc(100 * MM_PAGE_SIZE, MM_INSIST);
        CHECK(object != NULL);
        mm_kfree(object);
        mm_free_pages(low, 64);
    }
    tenants_end();
}

static void insist_on_place(void)
{
    in_each_policy(2, insist_on_places);
}

static bool refuse_at_times(size_t slot, struct mm_page *from, struct mm_page *to)
{
    (void)slot, (void)from, (void)to;
    return ++offers % 61 != 0;
}

struct race {
    struct sync_u32 compactions, all_freed;
};

/* The freeing CPU waits for the first move, and then runs through the slots as the mover does. */
static void compact_or_free(unsigned rank, void *arg)
{
    struct race *const race = arg;
    if (rank == 0) {
        while (sync_load(&race->all_freed) == 0) {
            mm_compact(1);
            hartwood_port_relax(sync_fetch_add(&race->compactions, 1));
        }
        return;
    }
    for (unsigned long spins = 0; tenants_moved() + sync_load(&race->compactions) == 0; spins++)
        hartwood_port_relax(spins);
    for (size_t slot = 0; slot < TENANT_SLOTS; slot++) {
        if (slot % 3 == 0)
            tenant_visit(slot);
        else
            tenant_evict(slot);
    }
    sync_store(&race->all_freed, 1);
}

static void race_with_frees(const struct plot *plot)
{
    populate(plot, (block_counts){200, 210, 220, 230}, refuse_at_times);
    hartwood_run_on_ranks(2, compact_or_free, &(struct race){0});
    size_t left = 0;
    for (size_t slot = 0; slot < TENANT_SLOTS; slot++)
        left += tenant_visit(slot) != NULL;
    CHECK(tenants_moved() != 0 && left != 0 && mm_nr_free_pages() == plot->pages - left);
    tenants_end();
}

static void against_frees(void)
{
    if (online_cpus() > 1)
        in_each_policy(BLOCKS, race_with_frees);
    else
        suite_skip("needs two CPUs");
}

const struct test compaction_tests[] = {
    {"compaction.cheapest-first", cheapest_first},
    {"compaction.nothing-in-vain", nothing_in_vain},
    {"compaction.pinned", pinned},
    {"compaction.refusals", refusals},
    {"compaction.mover-calls-allocator", mover_calls_allocator},
    {"compaction.others-run-meanwhile", others_run_meanwhile},
    {"compaction.holders-act-meanwhile", holders_act_meanwhile},
    {"compaction.insist", insist},
    {"compaction.insist-on-place", insist_on_place},
    {"compaction.against-frees", against_frees},
    {NULL, NULL},
};
