/* The baseline for pages: the tests' model behind one lock. */
#include "sync/spinlock.h"
#include "tests/suite/model.h"
#include "tools/bench/host.h"

#define FIRST_PFN ((uint64_t)1 << (MM_ORDERS - 1)) /* aligned for any block, and never NULL */

static struct {
    _Alignas(2 * SYNC_CACHE_LINE) struct sync_lock lock; /* guards the rest */
    struct model model;
    size_t pages;
    struct model_block blocks[4 * GIB / MM_PAGE_SIZE / 2];
} textbook;

static void *allocate(size_t pages, unsigned flags)
{
    (void)flags;
    const unsigned long saved = sync_lock_irq(&textbook.lock);
    const uint64_t pfn = model_alloc(&textbook.model, pages, 1);
    sync_unlock_irq(&textbook.lock, saved);
    return pfn != MODEL_NONE ? (void *)(uintptr_t)pfn : NULL;
}

static void release(void *first, size_t pages)
{
    const unsigned long saved = sync_lock_irq(&textbook.lock);
    model_free(&textbook.model, (uintptr_t)first, pages);
    sync_unlock_irq(&textbook.lock, saved);
}

struct bench_allocator bench_textbook_start(enum mm_policy_id policy, size_t pages)
{
    textbook.lock = (struct sync_lock)SYNC_LOCK_INIT("textbook", SYNC_RANK_CALLER);
    textbook.pages = pages;
    model_init(&textbook.model, policy, textbook.blocks, SYNC_COUNT_OF(textbook.blocks));
    model_free(&textbook.model, FIRST_PFN, pages);
    return (struct bench_allocator){.name = "textbook", .allocate = allocate, .release = release};
}

void bench_textbook_stop(void)
{
    if (textbook.model.free_pages != textbook.pages)
        sync_panic("bench: the textbook has %zu of its %zu pages", textbook.model.free_pages,
                   textbook.pages);
}
