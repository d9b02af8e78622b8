/*
 * Buddy: a chunk has 2^order pages and starts at a frame that is a multiple of its size, so
 * its buddy is at pfn ^ size. The first page of a chunk has free_tag = order + 1.
 */
#include "mm/zones/pool.h"

static size_t pages_of(unsigned order)
{
    return (size_t)1 << order;
}

static void list_chunk(struct mm_pool *pool, struct mm_page *chunk, unsigned order)
{
    MM_ASSERT(chunk->free_tag == 0);
    chunk->free_tag = (uint8_t)(order + 1);
    mm_list_push(&pool->lists[order], chunk);
    mm_pool_count(pool, (struct mm_run){chunk, pages_of(order)}, order, 1);
}

static void unlist_chunk(struct mm_pool *pool, struct mm_page *chunk, unsigned order)
{
    MM_ASSERT(chunk->free_tag == order + 1);
    chunk->free_tag = 0;
    mm_list_remove(&pool->lists[order], chunk);
    mm_pool_count(pool, (struct mm_run){chunk, pages_of(order)}, order, -1);
}

/* The chunk's buddy, if the two can merge. */
static struct mm_page *free_buddy(const struct mm_pool *pool, const struct mm_bank *bank,
                                  uint64_t pfn, unsigned order)
{
    if (order == MM_ORDERS - 1)
        return NULL;
    struct mm_page *const buddy = mm_pool_free_end(pool, bank, pfn ^ pages_of(order));
    return buddy != NULL && buddy->free_tag == order + 1 ? buddy : NULL;
}

static void merge_and_add(struct mm_pool *pool, const struct mm_bank *bank, uint64_t pfn,
                          unsigned order)
{
    struct mm_page *buddy;
    while ((buddy = free_buddy(pool, bank, pfn, order)) != NULL) {
        unlist_chunk(pool, buddy, order);
        pfn &= ~(uint64_t)pages_of(order);
        order++;
    }
    list_chunk(pool, mm_bank_page(bank, pfn), order);
}

/* Any run is a sequence of aligned chunks. */
static void buddy_give(struct mm_pool *pool, struct mm_span span)
{
    unsigned order = 0; /* it rises with the alignment, and then falls with what is left */
    for (uint64_t pfn = span.pfn; pfn < span.end;) {
        while (order < MM_ORDERS - 1 && pfn % pages_of(order + 1) == 0 &&
               pages_of(order + 1) <= span.end - pfn)
            order++;
        while (order != 0 && pages_of(order) > span.end - pfn)
            order--;
        merge_and_add(pool, span.bank, pfn, order);
        pfn += pages_of(order);
    }
}

static struct mm_run buddy_take(struct mm_pool *pool, size_t n, size_t align, size_t runs)
{
    const size_t needed = max_size(n, align);
    for (unsigned order = floor_log2(needed); order < MM_ORDERS; order++) {
        struct mm_page *const chunk = pool->lists[order];
        const size_t size = pages_of(order);
        if (chunk == NULL || size < needed)
            continue;
        unlist_chunk(pool, chunk, order);
        const size_t taken = min_size(runs, size / n) * n;
        /* Giving the tail back is the split: it falls into one chunk of each missing order. */
        if (taken < size)
            buddy_give(pool, mm_pool_span(pool, (struct mm_run){chunk + taken, size - taken}));
        return (struct mm_run){chunk, taken};
    }
    return (struct mm_run){0};
}

static size_t remove_listed(struct mm_pool *pool, struct mm_page *first)
{
    const unsigned order = first->free_tag - 1U;
    unlist_chunk(pool, first, order);
    return pages_of(order);
}

static size_t largest_listed(const struct mm_pool *pool)
{
    return pool->orders != 0 ? pages_of(floor_log2(pool->orders)) : 0;
}

static void visit_chunks(const struct mm_pool *pool, mm_run_visitor *visit, void *arg)
{
    for (unsigned order = 0; order < MM_ORDERS; order++) {
        for (struct mm_page *chunk = pool->lists[order]; chunk != NULL; chunk = chunk->list.next)
            visit((struct mm_run){chunk, pages_of(order)}, arg);
    }
}

static const char *check(const struct mm_pool *pool)
{
    for (unsigned order = 0; order < MM_ORDERS; order++) {
        const struct mm_page *previous = NULL;
        for (const struct mm_page *chunk = pool->lists[order]; chunk != NULL;
             previous = chunk, chunk = chunk->list.next) {
            const struct mm_bank *const bank = mm_bank_of_page(pool->banks, chunk);
            if (bank == NULL || chunk->list.previous != previous)
                return "a free list has a broken link";
            const uint64_t pfn = mm_bank_pfn(bank, chunk);
            if (chunk->free_tag != order + 1)
                return "a block is on the list of another order";
            if (pfn % pages_of(order) != 0 || !mm_bank_has_pfn(bank, pfn + pages_of(order) - 1))
                return "a block is misaligned or runs past its bank";
            if (free_buddy(pool, bank, pfn, order) != NULL)
                return "two free buddies were not merged";
        }
    }
    return NULL;
}

const struct mm_policy mm_buddy = {
    .name = "buddy",
    .self_aligned = true,
    .work = 30,
    .take = buddy_take,
    .give = buddy_give,
    .remove = remove_listed,
    .largest = largest_listed,
    .visit_chunks = visit_chunks,
    .check = check,
};
