#include "tools/check-pmm/objects/scenarios.h"

#include "tools/check-pmm/objects/model.h"
#include "tools/check-pmm/objects/source.h"
#include "tools/check-pmm/trial/watch.h"

#define MAX_LIVE    1200
#define MAX_BATCH   130 /* objects of one round */
#define ROUNDS      64
#define SCARCE      3     /* the most pages that are left free when memory is to run out */
#define MIXTURE_MAX 20000 /* bytes */

static size_t live[MAX_LIVE], live_count; /* ids */

/* Returns false at the first NULL. */
static bool take(size_t size, size_t count)
{
    for (; count != 0 && live_count < MAX_LIVE; count--) {
        const size_t id = objects_alloc(size);
        if (id == NO_PAGE)
            return false;
        live[live_count++] = id;
    }
    return true;
}

/* From the oldest on, frees one object in every `stride`. */
static void give_back(size_t stride)
{
    size_t kept = 0;
    for (size_t i = 0; i < live_count; i++) {
        if (i % stride == 0)
            objects_free(live[i]);
        else
            live[kept++] = live[i];
    }
    live_count = kept;
}

/* Enough objects to spill over so many pages. */
static size_t objects_for(size_t pages, size_t size)
{
    return pages * LAB_PAGE_SIZE / max_size(size, 8) + 1;
}

void play_one_request(const void *size)
{
    take(*(const size_t *)size, 1);
}

void play_fill_and_empty(const void *size_pointer)
{
    const size_t size = *(const size_t *)size_pointer;
    const size_t count = objects_for(2, size) + 2;
    take(size, 1);
    give_back(1);
    take(size, count);
    give_back(2);
    take(size, count / 2);
    objects_limit(0);
    objects_limit(NO_PAGE);
    give_back(1);
    take(size, count);
    while (live_count != 0)
        objects_free(live[--live_count]);
    take(size, count);
}

/*
 * Each round frees all that it takes. An allocator may keep pages for later, but then it stops
 * taking new ones; one that loses memory takes more in the last rounds as it did in the first.
 */
static void repeat_rounds(size_t size, size_t count, size_t limit, size_t rounds)
{
    const size_t start = outcome->call_count;
    size_t calls_of_one = 0, free_after[ROUNDS + 1] = {source_free_pages()};
    for (size_t round = 1; round <= rounds; round++) {
        if (limit != NO_PAGE)
            objects_limit(limit);
        take(size, count);
        give_back(1);
        if (limit != NO_PAGE)
            objects_limit(NO_PAGE);
        free_after[round] = source_free_pages();
        calls_of_one = round == 1 ? outcome->call_count - start : calls_of_one;
    }
    if (free_after[rounds / 2] <= free_after[rounds * 3 / 4] ||
        free_after[rounds * 3 / 4] <= free_after[rounds])
        return;
    for (size_t i = 0; i < calls_of_one; i++) {
        outcome->calls[i] = outcome->calls[start + i];
        outcome->calls[i].id -= start;
    }
    outcome->call_count = calls_of_one;
    outcome->rounds = rounds;
    outcome->may_fail = limit != NO_PAGE;
    const bool whole_pages =
        size > LAB_PAGE_SIZE / 2 || free_after[0] - free_after[rounds] >= count * rounds;
    watch_fail(whole_pages || limit != NO_PAGE ? LOST : NOT_REUSED,
               "With every object freed, it holds %zu more pages after %zu rounds than before "
               "them, and %zu more after %zu.",
               free_after[0] - free_after[rounds / 2], rounds / 2,
               free_after[0] - free_after[rounds], rounds);
}

void play_same_again(const void *size_pointer)
{
    const size_t size = *(const size_t *)size_pointer;
    repeat_rounds(size, min_size(objects_for(1, size), MAX_BATCH), NO_PAGE, ROUNDS);
}

/* No page becomes empty here, so the freed objects themselves must be used again. */
void play_refill_holes(const void *size_pointer)
{
    const size_t size = *(const size_t *)size_pointer;
    const size_t count = objects_for(8, size), at_first = source_free_pages();
    if (count > MAX_LIVE || size > LAB_PAGE_SIZE / 4 || !take(size, count))
        return;
    const size_t when_full = source_free_pages();
    give_back(2);
    const size_t holes = count - live_count;
    take(size, holes);
    const size_t in_the_end = source_free_pages();
    if (in_the_end + 3 <= when_full && when_full < at_first)
        watch_fail(NOT_REUSED,
                   "%zu objects of %zu bytes took %zu pages. Every other one was freed, and yet "
                   "%zu new ones took %zu pages more.",
                   count, size, at_first - when_full, holes, when_full - in_the_end);
}

void play_without_pages(const void *size_pointer)
{
    const size_t size = *(const size_t *)size_pointer;
    for (size_t limit = 0; limit <= SCARCE; limit++) {
        objects_limit(limit);
        if (!take(size, objects_for(limit + 1, size)))
            take(size, 1);
        objects_limit(NO_PAGE);
        take(size, 2);
        give_back(1);
    }
    /* A request that fails halfway must give back what it took. */
    for (size_t limit = 1; limit <= SCARCE && size > LAB_PAGE_SIZE / 2; limit++)
        repeat_rounds(size, 1, limit, ROUNDS / 8);
}

static size_t random_size(const struct mixture *mixture, uint64_t *random)
{
    size_t index = next_random(random) % mixture->count;
    while (index != 0 && mixture->sizes[index] > MIXTURE_MAX)
        index /= 2;
    const size_t size = mixture->sizes[index];
    if (mixture->step == 0 || index == 0 || next_random(random) % 2 == 0)
        return size;
    return size -
           align_down(next_random(random) % (size - mixture->sizes[index - 1]), mixture->step);
}

void play_mixture(const void *mixture_pointer)
{
    const struct mixture *const mixture = mixture_pointer;
    uint64_t random = mixture->seed;
    for (size_t call = 0; call < mixture->calls; call++) {
        const bool growing = call * 5 / mixture->calls % 2 == 0;
        if (live_count != 0 && next_random(&random) % 10 >= (growing ? 7U : 3U)) {
            size_t *const slot = &live[next_random(&random) % live_count];
            objects_free(*slot);
            *slot = live[--live_count];
        } else {
            take(random_size(mixture, &random), 1);
        }
    }
    give_back(1);
}
