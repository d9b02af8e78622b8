/* The `move` hook gets whole runs, or the pieces that are left of them. */
#include "tests/suite/file_cache.h"
#include "tests/suite/lists.h"

#define PLACE  BLOCK_FRAMES /* of the run under test */
#define LENGTH ((size_t)64)

static const struct mm_hooks moving = {.move = file_cache_move};
static const struct plot *current;

/* Whether a claim can have these frames. It gives them back. */
static bool can_clear(const struct plot *plot, size_t frame, size_t n)
{
    struct mm_page *const first = mm_claim_pages(plot->first_pfn + frame, n, MM_INSIST);
    if (first != NULL)
        mm_free_pages(first, n);
    return first != NULL;
}

/* With frame 0 taken, the first free frames are misaligned for any run. */
static void move_whole_runs(const struct plot *plot)
{
    static const size_t lengths[] = {1, 2, 3, 8, 37, 64, 256, 511, 512};
    if (!plot_claim(plot, 0, 1))
        return;
    for (size_t i = 0; i < 2 * SYNC_COUNT_OF(lengths); i++) {
        const size_t n = lengths[i / 2], frame = PLACE - i % 2; /* also over a block's border */
        const uint64_t moved = machine_stats().moved_pages;
        file_cache_begin(plot, moving, NULL);
        CHECK(file_cache_place(frame, n) && can_clear(plot, frame + n / 2, 1));
        CHECK(hook_log.offers == 1 && hook_log.moved_pages == n);
        CHECK(machine_stats().moved_pages == moved + n &&
              mm_nr_free_pages() == plot->pages - n - 1);
        file_cache_end();
    }
    plot_free(plot, 0, 1);
}

static void whole(void)
{
    in_each_policy(3, move_whole_runs);
}

static void move_pieces(const struct plot *plot)
{
    file_cache_begin(plot, moving, NULL);
    if (file_cache_place(PLACE, LENGTH) && file_cache_place(PLACE + LENGTH, LENGTH)) {
        file_cache_drop(PLACE, 3);
        file_cache_drop(PLACE + 10, 10);
        file_cache_drop(PLACE + 21, 11);
        file_cache_drop(PLACE + 2 * LENGTH - 1, 1);
        /* The last two pieces touch, but come from two allocations. */
        CHECK(can_clear(plot, PLACE, BLOCK_FRAMES));
        CHECK(hook_log.offers == 4 && hook_log.moved_pages == 7 + 1 + 32 + 63);
    }
    file_cache_end();
}

static void pieces(void)
{
    in_each_policy(2, move_pieces);
}

static void pin_each_page(const struct plot *plot)
{
    static const size_t offsets[] = {0, 1, LENGTH / 2, LENGTH - 1};
    for (size_t i = 0; i < SYNC_COUNT_OF(offsets); i++) {
        struct mm_page *const shared = plot_page(plot, PLACE + offsets[i]);
        file_cache_begin(plot, moving, NULL);
        if (file_cache_place(PLACE, LENGTH)) {
            mm_page_get(shared);
            CHECK(!can_clear(plot, PLACE + 5, 1) && hook_log.offers == 0);
            CHECK(mm_page_refs(shared) == 2 && !mm_page_put(shared));
            CHECK(can_clear(plot, PLACE + 5, 1) && hook_log.moved_pages == LENGTH);
        }
        file_cache_end();
    }
}

static void references(void)
{
    in_one_plot(2, pin_each_page);
}

static size_t late_offset;

static bool take_late_reference(size_t from, size_t n)
{
    (void)n;
    mm_page_get(plot_page(current, from + late_offset));
    return true;
}

/* Whoever took it keeps the old page, and that one alone. */
static void keep_late_pages(const struct plot *plot)
{
    current = plot;
    for (late_offset = 0; late_offset < LENGTH; late_offset += LENGTH / 3) {
        struct mm_page *const kept = plot_page(plot, PLACE + late_offset);
        file_cache_begin(plot, moving, take_late_reference);
        if (file_cache_place(PLACE, LENGTH)) {
            CHECK(!can_clear(plot, PLACE, LENGTH) && !can_clear(plot, PLACE, LENGTH));
            CHECK(hook_log.offers == 1 && mm_nr_free_pages() == plot->pages - LENGTH - 1);
            CHECK(mm_page_refs(kept) == 1 && mm_page_put(kept));
        }
        file_cache_end();
    }
}

static void late_reference(void)
{
    in_one_plot(2, keep_late_pages);
}

static const struct cut {
    size_t offset, pages, pieces_left;
} cuts[] = {{0, LENGTH, 0}, {0, 1, 1}, {LENGTH - 9, 9, 1}, {20, 5, 2}}, *cut;

/* As if the holder had come just before the mover, which then finds the run changed. */
static bool free_and_refuse(size_t from, size_t n)
{
    if (n != LENGTH)
        return true;
    file_cache_drop(from + cut->offset, cut->pages);
    CHECK(mm_claim_pages(current->first_pfn + from + cut->offset, 1, 0) == NULL);
    return false;
}

static void free_during_moves(const struct plot *plot)
{
    current = plot;
    for (cut = cuts; cut != cuts + SYNC_COUNT_OF(cuts); cut++) {
        file_cache_begin(plot, moving, free_and_refuse);
        CHECK(file_cache_place(PLACE, LENGTH) && can_clear(plot, PLACE, LENGTH));
        CHECK(hook_log.offers == 1 + cut->pieces_left);
        CHECK(hook_log.moved_pages == LENGTH - cut->pages);
        file_cache_end();
    }
}

static void freed_while_moving(void)
{
    in_one_plot(2, free_during_moves);
}

static bool refuse_first_offer(size_t from, size_t n)
{
    (void)from, (void)n;
    return hook_log.offers != 1;
}

static void refuse_and_agree(const struct plot *plot)
{
    const uint64_t refused = machine_stats().refused_moves;
    file_cache_begin(plot, moving, refuse_first_offer);
    CHECK(file_cache_place(PLACE, LENGTH) && !can_clear(plot, PLACE, BLOCK_FRAMES));
    CHECK(mm_nr_free_pages() == plot->pages - LENGTH);
    CHECK(machine_stats().refused_moves == refused + 1);
    CHECK(can_clear(plot, PLACE, BLOCK_FRAMES) && hook_log.moved_pages == LENGTH);
    file_cache_end();
}

static void refused(void)
{
    in_one_plot(2, refuse_and_agree);
}

static void offer_nothing_else(const struct plot *plot)
{
    static const struct {
        size_t pages;
        unsigned flags;
    } others[] = {{8, 0}, {8, MM_RECLAIMABLE}, {BLOCK_FRAMES + 1, MM_MOVABLE}};
    file_cache_begin(plot, moving, NULL);
    for (size_t i = 0; i < SYNC_COUNT_OF(others); i++) {
        struct mm_page *const first = mm_alloc_pages(others[i].pages, others[i].flags);
        if (!CHECK(first != NULL))
            break;
        CHECK(!can_clear(plot, plot_frame(plot, first) + 1, 1) && mm_compact(1) == 0);
        mm_free_pages(first, others[i].pages);
    }
    CHECK(hook_log.offers == 0);
    file_cache_end();
}

static void unmovable(void)
{
    in_one_plot(3, offer_nothing_else);
}

static bool count_offer(struct mm_page *from, struct mm_page *to, void *offers)
{
    (void)to;
    *(size_t *)offers += plot_frame(current, from) < current->pages;
    return false;
}

static void keep_runs_from_the_mover(const struct plot *plot)
{
    size_t offers = 0;
    current = plot;
    file_cache_begin(plot, moving, NULL);
    mm_set_mover(count_offer, &offers);
    if (file_cache_place(0, 2) && file_cache_place(PLACE, 3)) {
        file_cache_drop(PLACE, 2); /* what is left was not allocated singly either */
        CHECK(!can_clear(plot, 1, 1) && !can_clear(plot, PLACE, 3) && mm_compact(1) == 0);
        CHECK(offers == 0);
        CHECK(file_cache_place(100, 1) && !can_clear(plot, 100, 1) && offers == 1);
    }
    CHECK(hook_log.offers == 0);
    file_cache_end();
}

static void single_page_mover(void)
{
    in_one_plot(2, keep_runs_from_the_mover);
}

/* Runs of 1 to 16 pages all over the plot, of which an eighth of the pages stay. */
static void scatter_runs(const struct plot *plot)
{
    struct random random = random_stream(0);
    for (size_t n = 16; n != 0;) {
        const size_t pages = min_size((size_t)1 << random_below(&random, 5), n);
        n /= file_cache_admit(mm_alloc_pages(pages, MM_MOVABLE), pages) ? 1 : 2;
    }
    for (size_t frame = 0, kept = 0; frame < plot->pages; frame++) {
        const size_t n = file_cache_length(frame);
        if (kept <= frame / 8)
            kept += n;
        else if (n != 0)
            file_cache_drop(frame, n);
    }
}

static void win_blocks(const struct plot *plot)
{
    file_cache_begin(plot, moving, NULL);
    scatter_runs(plot);
    CHECK(mm_alloc_pages(BLOCK_FRAMES, MM_INSIST | MM_TRY) == NULL && hook_log.offers == 0);
    struct mm_page *const huge = mm_alloc_pages_aligned(BLOCK_FRAMES, BLOCK_FRAMES, MM_INSIST);
    if (CHECK(huge != NULL && hook_log.moved_pages < BLOCK_FRAMES / 4)) {
        CHECK(mm_compact(SIZE_MAX) == FILE_CACHE_BLOCKS - 2);
        mm_free_pages(huge, BLOCK_FRAMES);
    }
    file_cache_end();
}

static void compacted(void)
{
    in_each_policy(FILE_CACHE_BLOCKS, win_blocks);
}

const struct test run_tests[] = {
    {"runs.whole", whole},
    {"runs.pieces", pieces},
    {"runs.references", references},
    {"runs.late-reference", late_reference},
    {"runs.freed-while-moving", freed_while_moving},
    {"runs.refused", refused},
    {"runs.unmovable", unmovable},
    {"runs.single-page-mover", single_page_mover},
    {"runs.compacted", compacted},
    {NULL, NULL},
};
