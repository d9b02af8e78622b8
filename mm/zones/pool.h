/* A policy decides where runs of pages go in a pool. It knows nothing of locks or CPUs. */
#ifndef MM_ZONES_POOL_H
#define MM_ZONES_POOL_H

#include "mm/frames/bank.h"

#include <hartwood/stats.h>

/* Any other nonzero free_tag is on the first page of a chunk. */
#define MM_LAST_PAGE_TAG 0xff

/* The chunks that a zone's policy has. With its first four fields set, it is empty. */
struct mm_pool {
    const struct mm_policy *policy;
    const struct mm_banks *banks;
    uint8_t zone;
    bool textbook; /* place exactly as the textbook does, whatever the search costs */

    /* The census, which mm_pool_count keeps. */
    uint32_t orders;     /* bit i: chunks[i] is not 0 */
    size_t whole_blocks; /* aligned 2 MiB blocks that its chunks cover */
    uint32_t chunks[MM_ORDERS];
    size_t changes; /* the chunks added or removed that the zone has yet to pay for */

    union {
        struct {
            struct mm_page *root; /* of a fit's tree */
            uintptr_t rover;      /* next-fit: the descriptor after the last run that it took */
        };
        struct mm_page *lists[MM_ORDERS]; /* buddy */
    };
};

struct mm_policy {
    const char *name;
    bool self_aligned; /* a run of 2^k pages starts at a multiple of 2^k */
    uint16_t work;     /* the most that it costs to add or remove one chunk; see mm_spend */

    /*
     * Takes n pages from a frame that is a multiple of `align`. If the chunk that it chose for them
     * has room, it takes up to `runs` times n. Returns 0 pages if there is no such chunk.
     */
    struct mm_run (*take)(struct mm_pool *pool, size_t n, size_t align, size_t runs);
    void (*give)(struct mm_pool *pool, struct mm_span span);

    /* Takes out the whole chunk that starts at `first`, and returns its length. */
    size_t (*remove)(struct mm_pool *pool, struct mm_page *first);

    size_t (*largest)(const struct mm_pool *pool);
    void (*visit_chunks)(const struct mm_pool *pool, mm_run_visitor *visit, void *arg);

    /* NULL, or the invariant that is broken. Safe on damaged links, unlike visit_chunks. */
    const char *(*check)(const struct mm_pool *pool);

    /* Fit policies only: the order in which they consider chunks. */
    bool (*prefers)(const struct mm_page *chunk, const struct mm_page *other);
};

static inline struct mm_span mm_pool_span(const struct mm_pool *pool, struct mm_run run)
{
    const struct mm_bank *const bank = mm_bank_of_page(pool->banks, run.first);
    if (SYNC_UNLIKELY(bank == NULL))
        mm_not_a_descriptor(run.first);
    return mm_span_in(bank, run);
}

static inline unsigned mm_order_of(size_t pages)
{
    return (unsigned)min_size(floor_log2(pages), MM_ORDERS - 1);
}

/* A chunk of that mm_order_of comes (change is 1) or goes (-1). */
static inline void mm_pool_count(struct mm_pool *pool, struct mm_run chunk, unsigned order,
                                 int change)
{
    pool->changes++;
    pool->chunks[order] += (uint32_t)change;
    pool->orders = (pool->orders & ~(1U << order)) | (uint32_t)(pool->chunks[order] != 0) << order;
    if (chunk.pages >= MM_BLOCK_PAGES) {
        const struct mm_span span = mm_pool_span(pool, chunk);
        const size_t whole =
            span.end / MM_BLOCK_PAGES - mm_block_end(span.pfn - 1) / MM_BLOCK_PAGES;
        pool->whole_blocks += (size_t)change * whole;
    }
}

/*
 * The descriptor of `pfn` if it is an end of one of this pool's chunks, else NULL. The zone is
 * tested first, because another zone's tags are guarded by another lock.
 */
static inline struct mm_page *mm_pool_free_end(const struct mm_pool *pool,
                                               const struct mm_bank *bank, uint64_t pfn)
{
    if (!mm_bank_has_pfn(bank, pfn))
        return NULL;
    struct mm_page *const page = mm_bank_page(bank, pfn);
    return page->zone == pool->zone && page->free_tag != 0 ? page : NULL;
}

/* NULL for an unknown id. */
const struct mm_policy *mm_policy_of(enum mm_policy_id id);

#endif
