/* The least memory on which the allocator works, and the most stack that it uses, as samples. */
#include "kernel/lib/scramble.h"
#include "sync/base.h"
#include "sync/print.h"
#include "tools/bench/bare/machine.h"

#include <hartwood/mm.h>
#include <hartwood/stats.h>

#define MOST_PAGES_TRIED 1024
#define BANK_BYTES       (16UL << 20)
#define STACK_WORDS      2048
#define PAINT            0x5afe5afe5afe5afeU
#define HELD             8192
#define ROUNDS           4

static bool works_on(size_t pages)
{
    const uint64_t start = bare_free_start();
    return bare_start_allocator(start, start + pages * MM_PAGE_SIZE) == NULL &&
           mm_kmalloc(64, 0) != NULL && mm_alloc_pages(1, 0) != NULL;
}

static size_t least_memory(void)
{
    for (size_t pages = 1; pages <= MOST_PAGES_TRIED; pages++) {
        if (works_on(pages))
            return pages * MM_PAGE_SIZE + sizeof(struct hartwood_cpu_area);
    }
    sync_panic("the allocator does not work on %d pages", MOST_PAGES_TRIED);
}

/* A movable page's owner word is its place here. */
static struct holding {
    struct mm_page *first;
    size_t pages;
    void *object;
    struct mm_cache *cache; /* of the object, or NULL if it came from mm_kmalloc */
} held[HELD];
static size_t moves, shrinks;

static void release(struct holding *holding)
{
    mm_free_pages(holding->first, holding->pages);
    if (holding->cache != NULL)
        mm_cache_free(holding->cache, holding->object);
    else
        mm_kfree(holding->object);
    *holding = (struct holding){0};
}

static bool move(struct mm_page *from, struct mm_page *to, void *arg)
{
    (void)arg;
    ((struct holding *)mm_page_owner(from))->first = to;
    moves++;
    return true;
}

static size_t shrink(size_t pages, void *arg)
{
    (void)pages;
    (void)arg;
    for (size_t i = 0; i < 4; i++)
        release(&held[hartwood_scramble(4 * shrinks + i) % HELD]);
    return ++shrinks % 2; /* every other call ends the request's attempts */
}

static struct holding take(uint64_t random, struct mm_cache *cache)
{
    const size_t size = 1 + (random >> 8) % (16U << (random >> 32) % 13);
    const unsigned flags = MM_INSIST | (random >> 40 & 1 ? MM_RECLAIMABLE : 0);
    const size_t pages = random >> 48 & 63 ? 1 + size / MM_PAGE_SIZE : 512;
    switch (random % 8) {
    case 0:
        return (struct holding){.object = mm_kmalloc(size, flags | MM_ZERO)};
    case 1:
        return (struct holding){.object = mm_kmalloc_aligned(size, 256, flags)};
    case 2:
        return (struct holding){.object = mm_cache_alloc(cache, flags), .cache = cache};
    case 3:
        return (struct holding){.first = mm_alloc_pages(pages, flags), .pages = pages};
    case 4:
        return (struct holding){.first = mm_alloc_pages_aligned(pages, 4, flags), .pages = pages};
    default:
        return (struct holding){.first = mm_alloc_pages(1, MM_INSIST | MM_MOVABLE), .pages = 1};
    }
}

static void replace(struct holding *holding, uint64_t random, struct mm_cache *cache)
{
    release(holding);
    struct holding taken = take(random, cache);
    if (taken.first == NULL)
        taken.pages = 0;
    else if (taken.pages == 1)
        mm_page_set_owner(taken.first, (uintptr_t)holding);
    *holding = taken;
}

static void grow_an_object(void)
{
    void *object = NULL;
    for (size_t size = 8; size < BANK_BYTES / 64; size *= 2) {
        void *const grown = mm_krealloc(object, size, MM_INSIST);
        object = grown != NULL ? grown : object;
    }
    mm_kfree(object);
}

/* Keeps the machine out of memory, so that requests go through every step before they fail. */
static SYNC_NOINLINE void go_everywhere(void)
{
    const uint64_t start = bare_free_start();
    const struct mm_range added = {.start = start + BANK_BYTES, .end = start + 2 * BANK_BYTES};
    if (bare_start_allocator(start, added.start) != NULL)
        sync_panic("the allocator did not start");
    mm_set_mover(move, NULL);
    mm_set_shrinker(shrink, NULL);
    struct mm_cache *const cache = mm_cache_create("footprint", 200, 0, NULL);
    for (uint64_t step = 0; step < (uint64_t)ROUNDS * HELD; step++) {
        replace(&held[step % HELD], hartwood_scramble(step), cache);
        if (step % HELD == HELD - 1)
            grow_an_object();
    }
    if (mm_add_memory(&added) != NULL)
        sync_panic("memory could not be added");
    for (size_t i = 0; i < HELD; i++) {
        if (held[i].pages != 1 || i % 2 == 0)
            release(&held[i]);
    }
    mm_compact(BANK_BYTES >> 21);
    static struct mm_stats stats;
    mm_get_stats(&stats);
    if (!mm_cache_destroy(cache) || !mm_check() || moves == 0 || shrinks == 0)
        sync_panic("the workload did not get everywhere: %zu moves, %zu shrinks", moves, shrinks);
}

static size_t most_stack(void)
{
    volatile uint64_t *top;
    __asm__ volatile("mv %0, sp" : "=r"(top));
    for (size_t depth = 1; depth <= STACK_WORDS; depth++)
        *(top - depth) = PAINT;
    go_everywhere();
    size_t depth = STACK_WORDS;
    while (*(top - depth) == PAINT)
        depth--;
    if (depth == STACK_WORDS)
        sync_panic("the stack is deeper than the part that was painted");
    return depth * sizeof(*top);
}

void bare_main(void)
{
    sync_printf("sample footprint memory %zu\n", least_memory());
    sync_printf("sample footprint stack %zu\n", most_stack());
}
