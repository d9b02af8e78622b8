#include "tests/suite/file_cache.h"

#include "tests/suite/suite.h"

#define SCATTER                                                                                    \
    389 /* odd and no multiple of 3, so that its multiples reach every frame of a plot */

static struct frame {
    uint16_t mark;  /* of the contents; 0 if the frame is not the cache's */
    uint16_t owner; /* the owner word, if a piece starts here */
    bool starts;
} frames[FILE_CACHE_BLOCKS * BLOCK_FRAMES + 1];

static const struct plot *home;
static file_cache_consent *ask_consent;
static size_t hand; /* where the next drop is tried */

struct hook_log hook_log;

static void *contents_of(size_t frame)
{
    return mm_page_address(plot_page(home, frame));
}

static void note(size_t frame, struct frame record)
{
    CHECK(frames[frame].mark == 0);
    frames[frame] = record;
    pattern_write(contents_of(frame), MM_PAGE_SIZE, (uint64_t)record.mark << 32);
}

static struct frame forget(size_t frame)
{
    const struct frame record = frames[frame];
    CHECK(pattern_holds(contents_of(frame), MM_PAGE_SIZE, (uint64_t)record.mark << 32));
    frames[frame] = (struct frame){0};
    return record;
}

size_t file_cache_length(size_t frame)
{
    size_t n = frames[frame].starts;
    while (n != 0 && frames[frame + n].mark != 0 && !frames[frame + n].starts)
        n++;
    return n;
}

bool file_cache_admit(struct mm_page *first, size_t n)
{
    if (first == NULL || !CHECK(plot_frame(home, first) < home->pages))
        return false;
    const size_t frame = plot_frame(home, first);
    for (size_t i = 0; i < n; i++) {
        const uint16_t mark = (uint16_t)(frame + i + 1);
        note(frame + i, (struct frame){mark, i == 0 ? mark : 0, i == 0});
    }
    CHECK(mm_page_owner(first) == 0);
    mm_page_set_owner(first, frames[frame].owner);
    return true;
}

bool file_cache_place(size_t frame, size_t n)
{
    return CHECK(file_cache_admit(mm_claim_pages(home->first_pfn + frame, n, MM_MOVABLE), n));
}

void file_cache_fill(void)
{
    while (file_cache_admit(mm_alloc_pages(1, MM_MOVABLE), 1)) {
    }
}

void file_cache_drop(size_t frame, size_t n)
{
    for (size_t i = 0; i < n; i++)
        forget(frame + i);
    frames[frame + n].starts = frames[frame + n].mark != 0;
    plot_free(home, frame, n);
}

bool file_cache_move(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    const size_t old = plot_frame(home, from), new = plot_frame(home, to);
    if (!CHECK(arg == frames) || old >= home->pages) /* a kernel has movable pages of its own */
        return false;
    hook_log.offers++;
    if (!CHECK(file_cache_length(old) == n && new + n <= home->pages))
        return false;
    CHECK(!is_power_of_two(n) || old % n != 0 || new % n == 0);
    CHECK(mm_page_owner(from) == frames[old].owner && mm_page_owner(to) == frames[old].owner);
    if (ask_consent != NULL && !ask_consent(old, n))
        return false;
    for (size_t i = 0; i < n; i++)
        note(new + i, forget(old + i));
    mm_page_set_owner(from, UINTPTR_MAX); /* which must not reach `to` */
    hook_log.moved_pages += n;
    return true;
}

size_t file_cache_shrink(const struct mm_shortage *shortage, void *arg)
{
    CHECK(arg == frames && shortage->pages != 0);
    size_t dropped = 0;
    for (size_t i = 0; i < home->pages && dropped < shortage->pages; i++) {
        hand = (hand + SCATTER) % home->pages;
        const size_t n = file_cache_length(hand);
        if (n != 0 && home->first_pfn + hand < shortage->end_pfn) {
            file_cache_drop(hand, n);
            dropped += n;
        }
    }
    hook_log.shrinks++;
    hook_log.asked_pages += shortage->pages;
    hook_log.dropped_pages += dropped;
    hook_log.shortage = *shortage;
    return dropped;
}

void file_cache_begin(const struct plot *plot, struct mm_hooks hooks, file_cache_consent *consent)
{
    CHECK(plot->pages < SYNC_COUNT_OF(frames));
    home = plot;
    ask_consent = consent;
    hand = 0;
    hook_log = (struct hook_log){0};
    hooks.arg = frames;
    mm_set_hooks(&hooks);
}

void file_cache_end(void)
{
    mm_set_hooks(NULL);
    for (size_t frame = 0; frame < home->pages; frame++) {
        if (!frames[frame].starts)
            continue;
        CHECK(mm_page_owner(plot_page(home, frame)) == frames[frame].owner);
        file_cache_drop(frame, file_cache_length(frame));
    }
}
