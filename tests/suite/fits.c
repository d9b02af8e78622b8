/*
 * A request fails only if no free run fits it. The only free frames lie in a few fields across the
 * borders of zones, and random requests from changing CPUs are judged by a scan of those fields.
 */
#include "kernel/lib/online.h"
#include "mm/zones/nodes.h"
#include "sync/print.h"
#include "tests/suite/lists.h"
#include "tests/suite/scan.h"
#include "tests/suite/tools.h"

#define FIELDS        4
#define FIELD_FRAMES  ((size_t)1100)
#define STEPS_IN_TURN 50

static struct field {
    uint64_t first_pfn;
    bool is_free[FIELD_FRAMES], is_held[FIELD_FRAMES];
} fields[FIELDS];

struct game {
    struct random random;
    size_t field_count;
    unsigned zones;
    size_t served, refused;
};

static struct frames frames_of(const struct field *field)
{
    return (struct frames){field->first_pfn, FIELD_FRAMES, field->is_free};
}

static void mark(struct field *field, uint64_t pfn, size_t n, bool held)
{
    for (size_t i = pfn - field->first_pfn; n-- != 0; i++) {
        field->is_held[i] = held;
        field->is_free[i] = !held;
    }
}

/* Fields stay apart, so that no run spans two. */
static void add_field(struct game *game, uint64_t middle)
{
    const uint64_t first = middle - min_size(middle, FIELD_FRAMES / 2);
    for (size_t i = 0; i < game->field_count; i++) {
        if (first <= fields[i].first_pfn + FIELD_FRAMES &&
            fields[i].first_pfn <= first + FIELD_FRAMES)
            return;
    }
    if (game->field_count == FIELDS)
        return;
    struct field *const field = &fields[game->field_count];
    __builtin_memset(field, 0, sizeof(*field));
    field->first_pfn = first;
    uint8_t states[FIELD_FRAMES];
    mm_get_page_states(first, FIELD_FRAMES, states);
    size_t taken = 0;
    for (size_t i = 0; i < FIELD_FRAMES; i++) {
        field->is_held[i] =
            states[i] == MM_PAGE_FREE && CHECK(mm_claim_pages(first + i, 1, 0) != NULL);
        taken += field->is_held[i];
    }
    game->field_count += taken != 0;
}

/* Frees held frames from `index` on, as long as they are in a row on one node. */
static void free_run(struct field *field, size_t index, size_t most)
{
    const uint64_t pfn = field->first_pfn + index;
    size_t n = 0;
    while (n < most && index + n < FIELD_FRAMES && field->is_held[index + n] &&
           node_of_frame(pfn + n) == node_of_frame(pfn))
        n++;
    mark(field, pfn, n, false);
    mm_free_pages(mm_pfn_to_page(pfn), n);
}

static struct field *any_field(struct game *game)
{
    return &fields[random_below(&game->random, game->field_count)];
}

/* In pieces, most of which stay in this CPU's caches. */
static void free_stretch(struct game *game)
{
    struct field *const field = any_field(game);
    const size_t first = random_below(&game->random, FIELD_FRAMES);
    const size_t end = min_size(first + random_size(&game->random, 1024), FIELD_FRAMES);
    const size_t piece = random_size(&game->random, 16);
    for (size_t i = first; i < end; i++)
        free_run(field, i, piece);
}

static bool chance(struct game *game, size_t one_in)
{
    return random_below(&game->random, one_in) == 0;
}

static bool fits(const struct game *game, struct wish wish)
{
    for (size_t i = 0; i < game->field_count; i++) {
        if (scan_for(frames_of(&fields[i]), wish) != SCAN_NONE)
            return true;
    }
    return false;
}

/* The hardest requests are the longest that fits, and one page more. */
static size_t longest_fit(const struct game *game, struct wish wish)
{
    size_t longest = 0;
    for (size_t bit = (size_t)1 << floor_log2(FIELD_FRAMES); bit != 0; bit /= 2) {
        wish.pages = longest + bit;
        longest += fits(game, wish) ? bit : 0;
    }
    return longest;
}

static struct wish any_wish(struct game *game)
{
    struct random *const random = &game->random;
    struct wish wish = {random_size(random, 512), 1, 0, UINT64_MAX, SCAN_ANY, SCAN_ANY};
    if (chance(game, 4))
        wish.zone = (int)random_below(random, game->zones + 1);
    if (chance(game, 6))
        wish.node = (int)zone_stats((unsigned)random_below(random, game->zones)).node;
    const uint64_t somewhere = any_field(game)->first_pfn + random_below(random, FIELD_FRAMES);
    if (chance(game, 8)) {
        wish.first_pfn = somewhere;
        wish.end_pfn = somewhere + wish.pages;
        return wish;
    }
    if (chance(game, 3))
        wish.align = (size_t)2 << random_below(random, 10);
    if (chance(game, 4))
        wish.end_pfn = somewhere;
    if (chance(game, 6))
        wish.pages = max_size(longest_fit(game, wish) + chance(game, 2), 1);
    return wish;
}

static const struct mm_page *ask(struct wish wish, unsigned flags)
{
    flags |= (wish.zone != SCAN_ANY ? MM_ZONE(wish.zone) : 0) |
             (wish.node != SCAN_ANY ? MM_NODE(wish.node) : 0);
    if (wish.first_pfn != 0)
        return mm_claim_pages(wish.first_pfn, wish.pages, flags);
    if (wish.end_pfn != UINT64_MAX)
        return mm_alloc_pages_below(wish.pages, wish.align, wish.end_pfn, flags);
    return wish.align == 1 ? mm_alloc_pages(wish.pages, flags)
                           : mm_alloc_pages_aligned(wish.pages, wish.align, flags);
}

static bool is_served_rightly(struct game *game, struct wish wish, const struct mm_page *first)
{
    if (first == NULL) {
        /* Without page caches the policies decide, and they miss only what is longer. */
        const bool may_miss = suite_options()->no_page_caches && wish.first_pfn == 0 &&
                              (wish.pages > 1 || wish.align > 1);
        game->refused++;
        return may_miss || !fits(game, wish);
    }
    game->served++;
    for (struct field *field = fields; field != fields + game->field_count; field++) {
        if (scan_accepts(frames_of(field), wish, mm_page_to_pfn(first))) {
            mark(field, mm_page_to_pfn(first), wish.pages, true);
            return true;
        }
    }
    return false;
}

static void request(struct game *game)
{
    static const unsigned hints[] = {0, MM_MOVABLE, MM_RECLAIMABLE};
    const struct wish wish = any_wish(game);
    const unsigned hint = hints[random_below(&game->random, SYNC_COUNT_OF(hints))];
    const struct mm_page *const first = ask(wish, hint);
    if (!CHECK(is_served_rightly(game, wish, first)))
        sync_printf(
            "# %zu pages aligned to %zu in [0x%llx, 0x%llx), zone %d, node %d, hint %u: %s\n",
            wish.pages, wish.align, (unsigned long long)wish.first_pfn,
            (unsigned long long)wish.end_pfn, wish.zone, wish.node, hint,
            first != NULL ? "a wrong place" : "refused");
}

static void take_turn(unsigned cpu, void *game)
{
    (void)cpu;
    for (unsigned step = 0; step < STEPS_IN_TURN && !suite_has_failed(); step++) {
        if (chance(game, 2))
            free_stretch(game);
        else
            request(game);
    }
}

static void free_fields(const struct game *game)
{
    for (size_t i = 0; i < game->field_count * FIELD_FRAMES; i++)
        free_run(&fields[i / FIELD_FRAMES], i % FIELD_FRAMES, FIELD_FRAMES);
}

static void against_a_scan(void)
{
    struct game game = {.random = random_stream(0), .zones = machine_stats().zones};
    add_field(&game, MM_LOW_END_PFN);
    for (unsigned zone = 0; zone + 1 < game.zones; zone++)
        add_field(&game, zone_stats(zone).end_pfn);
    add_field(&game, zone_stats(game.zones - 1).end_pfn - FIELD_FRAMES / 2);
    struct hoard *const rest = hoard_all_but(0);
    free_fields(&game);

    /* A refusal costs more on a machine with many CPUs. */
    const size_t cpus = online_cpus();
    for (size_t turn = 0; turn < 4 + 64 / max_size(cpus, 4); turn++)
        hartwood_run_on(hartwood_cpu_of_rank((unsigned)random_below(&game.random, cpus)), take_turn,
                        &game);
    CHECK(game.served != 0 && game.refused != 0);
    free_fields(&game);
    hoard_free(rest);
}

/* The longest run of free frames on one node of the idle machine. */
static size_t longest_free_run(void)
{
    uint64_t start = 0, next = 0;
    size_t longest = 0;
    struct mm_zone_stats zone, previous = {0};
    for (unsigned number = 0; mm_get_zone_stats(number, &zone); number++, previous = zone) {
        if (zone.node != previous.node)
            next = 0;
        for (uint64_t pfn = zone.first_pfn; pfn < zone.end_pfn;) {
            uint8_t states[4096];
            const size_t count = min_size(sizeof(states), zone.end_pfn - pfn);
            mm_get_page_states(pfn, count, states);
            for (size_t i = 0; i < count; i++, pfn++) {
                if (states[i] != MM_PAGE_FREE || zone_of_frame(pfn) != (int)number)
                    continue;
                start = pfn == next ? start : pfn;
                next = pfn + 1;
                longest = max_size(longest, next - start);
            }
        }
    }
    return longest;
}

static void whole_machine(void)
{
    if (suite_options()->no_page_caches) {
        suite_skip("with pcp=off a run lies within one policy's block");
        return;
    }
    const size_t pages = longest_free_run();
    struct mm_page *const first = mm_alloc_pages(pages, 0);
    if (CHECK(first != NULL))
        mm_free_pages(first, pages);
}

const struct test fit_tests[] = {
    {"fits.against-a-scan", against_a_scan},
    {"fits.whole-machine", whole_machine},
    {NULL, NULL},
};
