/* The policies, in private zones: made-up frames with descriptors of their own, and no memory. */
#include "mm/zones/pool.h"
#include "mm/zones/zone.h"
#include "sync/print.h"
#include "tests/suite/lists.h"
#include "tests/suite/model.h"
#include "tests/suite/tools.h"

#define GIB_PAGES     ((size_t)1 << 18)
#define RANDOM_PAGES  1500 /* at most, in one trial */
#define RANDOM_TRIALS 8
#define RANDOM_STEPS  600
#define RUNS_HELD     96

/* One bank of frames, which two zones of one policy may share. */
struct rig {
    struct mm_banks banks; /* it is their largest, and their table is never needed */
    struct mm_zone zones[2];
};

static bool rig_open(struct rig *rig, enum mm_policy_id policy, uint64_t first_pfn, size_t count)
{
    const size_t block_count = count / MM_BLOCK_PAGES + 2;
    struct mm_page *const pages =
        mm_kmalloc(count * sizeof(*pages) + block_count * sizeof(struct mm_block), 0);
    if (pages == NULL) {
        suite_skip("too little memory for the descriptors");
        return false;
    }
    struct mm_block *const blocks = (struct mm_block *)(pages + count);
    for (size_t i = 0; i < count; i++)
        pages[i] = (struct mm_page){.state = {MM_USE_HOLE}};
    for (size_t i = 0; i < block_count; i++)
        blocks[i] = (struct mm_block){.zone = MM_MIXED_ZONES};
    rig->banks = (struct mm_banks){.largest = {first_pfn, count, pages, blocks, NULL}};
    for (size_t id = 0; id < SYNC_COUNT_OF(rig->zones); id++)
        mm_zone_init(&rig->zones[id], (uint8_t)id, policy, &rig->banks, true);
    return true;
}

static void rig_close(const struct rig *rig)
{
    for (size_t id = 0; id < SYNC_COUNT_OF(rig->zones); id++) {
        const struct mm_pool *const pool = &rig->zones[id].pool;
        CHECK(pool->policy->check(pool) == NULL);
    }
    mm_kfree(rig->banks.largest.pages);
}

static void add(struct rig *rig, unsigned zone, uint64_t pfn, size_t n)
{
    const unsigned long saved = hartwood_port_irq_save();
    mm_zone_add(&rig->zones[zone], (struct mm_span){&rig->banks.largest, pfn, pfn + n});
    hartwood_port_irq_restore(saved);
}

static void give(struct rig *rig, unsigned zone, uint64_t pfn, size_t n)
{
    const unsigned long saved = hartwood_port_irq_save();
    sync_lock(&rig->zones[zone].lock);
    mm_zone_put(&rig->zones[zone], (struct mm_span){&rig->banks.largest, pfn, pfn + n});
    sync_unlock(&rig->zones[zone].lock);
    hartwood_port_irq_restore(saved);
}

static uint64_t take(struct rig *rig, unsigned zone, size_t n, size_t align)
{
    const unsigned long saved = hartwood_port_irq_save();
    struct mm_run taken;
    const size_t count = mm_zone_take(&rig->zones[zone], (struct mm_source){.kind = MM_KIND_POLICY},
                                      (struct mm_shape){.pages = n, .align = align}, 1, &taken);
    hartwood_port_irq_restore(saved);
    return count != 0 ? mm_bank_pfn(&rig->banks.largest, taken.first) : MODEL_NONE;
}

/* Zone 0 of a rig and the model, which get the same calls. */
struct trial {
    struct rig rig;
    struct model model;
    struct random random;
    size_t blocks_seen;
    struct held_run {
        uint64_t pfn;
        size_t pages;
    } held[RUNS_HELD];
};

static void find_in_model(struct mm_run block, void *arg)
{
    struct trial *const trial = arg;
    CHECK(model_has_block(&trial->model, mm_bank_pfn(&trial->rig.banks.largest, block.first),
                          block.pages));
    trial->blocks_seen++;
}

static void compare_free_blocks(struct trial *trial)
{
    const struct mm_zone *const zone = &trial->rig.zones[0];
    const struct mm_pool *const pool = &zone->pool;
    if (!CHECK(pool->policy->check(pool) == NULL))
        return;
    trial->blocks_seen = 0;
    pool->policy->visit_chunks(pool, find_in_model, trial);
    CHECK(trial->blocks_seen == trial->model.block_count);
    CHECK(sync_load64(&zone->free_pages) == trial->model.free_pages);
}

/* Ranges of any length, of which some touch and some have a hole between them. */
static void add_random_ranges(struct trial *trial)
{
    const uint64_t end = trial->rig.banks.largest.first_pfn + trial->rig.banks.largest.count;
    for (uint64_t pfn = trial->rig.banks.largest.first_pfn; pfn < end;) {
        const size_t n = min_size(random_size(&trial->random, RANDOM_PAGES), end - pfn);
        add(&trial->rig, 0, pfn, n);
        model_free(&trial->model, pfn, n);
        pfn += n + random_below(&trial->random, 2) * random_size(&trial->random, 20);
    }
}

static void take_from_both(struct trial *trial, struct held_run *run)
{
    const size_t n = random_size(&trial->random, 100);
    const bool aligned = random_below(&trial->random, 4) == 0;
    const size_t align = aligned ? (size_t)1 << random_below(&trial->random, 8) : 1;
    const uint64_t pfn = take(&trial->rig, 0, n, align);
    model_prefer(&trial->model, pfn);
    const uint64_t expected = model_alloc(&trial->model, n, align);
    if (!CHECK(pfn == expected))
        sync_printf("# %zu pages aligned to %zu: frame 0x%llx, but the model has 0x%llx\n", n,
                    align, (unsigned long long)pfn, (unsigned long long)expected);
    else if (pfn != MODEL_NONE)
        *run = (struct held_run){pfn, n};
}

static void give_to_both(struct trial *trial, uint64_t pfn, size_t n)
{
    if (n == 0)
        return;
    give(&trial->rig, 0, pfn, n);
    model_free(&trial->model, pfn, n);
}

/* Frees all of the run, or else its head and its tail; either of those may be empty. */
static void give_some(struct trial *trial, struct held_run *run)
{
    const size_t kept = random_below(&trial->random, 2) * random_below(&trial->random, run->pages);
    const size_t head = kept != 0 ? random_below(&trial->random, run->pages - kept + 1) : 0;
    give_to_both(trial, run->pfn, head);
    give_to_both(trial, run->pfn + head + kept, run->pages - head - kept);
    *run = (struct held_run){run->pfn + head, kept};
}

static void run_trial(struct trial *trial)
{
    add_random_ranges(trial);
    const size_t blocks_at_start = trial->model.block_count;
    for (unsigned step = 0; step < RANDOM_STEPS && !suite_has_failed(); step++) {
        struct held_run *const run = &trial->held[random_below(&trial->random, RUNS_HELD)];
        if (run->pages == 0)
            take_from_both(trial, run);
        else
            give_some(trial, run);
        if (step % 8 == 0)
            compare_free_blocks(trial);
    }
    for (size_t i = 0; i < RUNS_HELD && !suite_has_failed(); i++)
        give_to_both(trial, trial->held[i].pfn, trial->held[i].pages);
    compare_free_blocks(trial);
    CHECK(trial->model.block_count == blocks_at_start);
}

static void follow_model(enum mm_policy_id policy)
{
    struct model_block *const storage = mm_kcalloc(RANDOM_PAGES, sizeof(*storage), 0);
    for (unsigned i = 0; CHECK(storage != NULL) && i < RANDOM_TRIALS && !suite_has_failed(); i++) {
        struct trial trial = {.random = random_stream(i)};
        const uint64_t first_pfn = 1 + random_below(&trial.random, (size_t)1 << 40);
        if (!rig_open(&trial.rig, policy, first_pfn, 1 + random_below(&trial.random, RANDOM_PAGES)))
            break;
        model_init(&trial.model, policy, storage, RANDOM_PAGES);
        run_trial(&trial);
        rig_close(&trial.rig);
    }
    mm_kfree(storage);
}

static void buddy_follows_model(void)
{
    follow_model(MM_BUDDY);
}

static void first_fit_follows_model(void)
{
    follow_model(MM_FIRST_FIT);
}

static void best_fit_follows_model(void)
{
    follow_model(MM_BEST_FIT);
}

/* Those that came later, and any that a student adds. */
static void other_fits_follow_model(void)
{
    for (enum mm_policy_id policy = MM_BEST_FIT + 1; mm_policy_name(policy) != NULL; policy++) {
        if (mm_policy_of(policy)->prefers != NULL)
            follow_model(policy);
    }
}

/* Free blocks of 6, 2, 3 and again 2 pages, and two requests for 2. */
static void place_two_pages(enum mm_policy_id policy, uint64_t first, uint64_t second)
{
    struct rig rig;
    if (!rig_open(&rig, policy, 100, 40))
        return;
    add(&rig, 0, 130, 2);
    add(&rig, 0, 120, 3);
    add(&rig, 0, 110, 2);
    add(&rig, 0, 100, 6);
    CHECK(take(&rig, 0, 7, 1) == MODEL_NONE);
    CHECK(take(&rig, 0, 2, 1) == first);
    CHECK(take(&rig, 0, 2, 1) == second);
    rig_close(&rig);
}

static void six_two_three(void)
{
    place_two_pages(MM_FIRST_FIT, 100, 102);
    place_two_pages(MM_BEST_FIT, 110, 130);
}

static void next_fit_goes_on_and_wraps(void)
{
    struct rig rig;
    if (!rig_open(&rig, MM_NEXT_FIT, 100, 40))
        return;
    add(&rig, 0, 100, 2);
    add(&rig, 0, 110, 6);
    add(&rig, 0, 120, 3);
    CHECK(take(&rig, 0, 4, 1) == 110);
    CHECK(take(&rig, 0, 1, 1) == 114); /* first-fit would go back to 100 */
    CHECK(take(&rig, 0, 2, 1) == 120);
    CHECK(take(&rig, 0, 2, 1) == 100);
    CHECK(take(&rig, 0, 1, 1) == 115);
    rig_close(&rig);
}

static void use_every_page(void)
{
    for (enum mm_policy_id policy = MM_BUDDY; mm_policy_name(policy) != NULL; policy++) {
        struct rig rig;
        if (!rig_open(&rig, policy, 1001, 61))
            return;
        add(&rig, 0, 1001, 61);
        uint64_t seen = 0;
        for (uint64_t pfn; (pfn = take(&rig, 0, 1, 1)) != MODEL_NONE;) {
            if (!CHECK(pfn - 1001 < 61 && (seen >> (pfn - 1001) & 1) == 0))
                break;
            seen |= (uint64_t)1 << (pfn - 1001);
        }
        CHECK(seen == ((uint64_t)1 << 61) - 1);
        rig_close(&rig);
    }
}

static void merge_across_ranges(void)
{
    for (enum mm_policy_id policy = MM_BUDDY; mm_policy_name(policy) != NULL; policy++) {
        struct rig rig;
        if (!rig_open(&rig, policy, 64, 64))
            return;
        add(&rig, 0, 101, 27);
        add(&rig, 0, 64, 13);
        CHECK(take(&rig, 0, 28, 1) == MODEL_NONE);
        add(&rig, 0, 77, 24);
        CHECK(take(&rig, 0, 64, 1) == 64);
        rig_close(&rig);
    }
}

/* The two zones are each other's buddies. Each frees while the other is free. */
static void never_merge_across_zones(void)
{
    for (enum mm_policy_id policy = MM_BUDDY; mm_policy_name(policy) != NULL; policy++) {
        struct rig rig;
        if (!rig_open(&rig, policy, 64, 64))
            return;
        add(&rig, 0, 64, 32);
        add(&rig, 1, 96, 32);
        for (unsigned turn = 0; turn < 4; turn++) {
            const unsigned zone = turn % 2;
            const uint64_t pfn = 64 + 32 * zone;
            if (!CHECK(take(&rig, zone, 32, 1) == pfn && take(&rig, zone, 1, 1) == MODEL_NONE))
                break;
            give(&rig, zone, pfn, 32);
        }
        rig_close(&rig);
    }
}

static void buddy_gives_tail_back(void)
{
    struct rig rig;
    if (!rig_open(&rig, MM_BUDDY, 8, 8))
        return;
    add(&rig, 0, 8, 8);
    CHECK(take(&rig, 0, 5, 1) == 8);
    CHECK(take(&rig, 0, 2, 1) == 14);
    CHECK(take(&rig, 0, 1, 1) == 13);
    rig_close(&rig);
}

/* Two whole gibibytes that would be buddies, and a few odd pages on both sides. */
static void buddy_aligns_up_to_a_gibibyte(void)
{
    const uint64_t first_pfn = 2 * GIB_PAGES - 3;
    const size_t count = 2 * GIB_PAGES + 8;
    struct rig rig;
    if (!rig_open(&rig, MM_BUDDY, first_pfn, count))
        return;
    add(&rig, 0, first_pfn, count);
    for (size_t n = 1; n <= GIB_PAGES; n *= 2) {
        const uint64_t pfn = take(&rig, 0, n, 1);
        if (CHECK(pfn != MODEL_NONE && pfn % n == 0))
            give(&rig, 0, pfn, n);
    }
    CHECK(take(&rig, 0, GIB_PAGES + 1, 1) == MODEL_NONE);
    const uint64_t one = take(&rig, 0, GIB_PAGES, 1), other = take(&rig, 0, GIB_PAGES, 1);
    CHECK(min_size(one, other) == 2 * GIB_PAGES && max_size(one, other) == 3 * GIB_PAGES);
    rig_close(&rig);
}

const struct test policy_tests[] = {
    {"policies.buddy-model", buddy_follows_model},
    {"policies.first-fit-model", first_fit_follows_model},
    {"policies.best-fit-model", best_fit_follows_model},
    {"policies.other-fits-model", other_fits_follow_model},
    {"policies.six-two-three", six_two_three},
    {"policies.next-fit", next_fit_goes_on_and_wraps},
    {"policies.odd-range", use_every_page},
    {"policies.merge-ranges", merge_across_ranges},
    {"policies.zones-stay-apart", never_merge_across_zones},
    {"policies.buddy-tail", buddy_gives_tail_back},
    {"policies.buddy-gibibyte", buddy_aligns_up_to_a_gibibyte},
    {NULL, NULL},
};
