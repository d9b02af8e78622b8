/* A policy decides where runs of pages go. It knows nothing of locks or CPUs. */
#ifndef MM_ZONES_POOL_H
#define MM_ZONES_POOL_H

#include "mm/frames/bank.h"

#include <hartwood/stats.h>

/* The free pages of one zone. With its first three fields set and the rest zero, it is empty. */
struct mm_pool {
    const struct mm_policy *policy;
    const struct mm_banks *banks;
    uint8_t zone;
    union {
        struct mm_page *root;             /* first-fit and best-fit */
        struct mm_page *lists[MM_ORDERS]; /* buddy */
    };
};

struct mm_policy {
    const char *name;
    bool self_aligned; /* a run of 2^k pages starts at a multiple of 2^k */

    /*
     * Takes n pages from a frame that is a multiple of `align`. If the block that it chose for them
     * has room, it takes up to `copies` times n. Returns 0 pages if there is no such block.
     */
    struct mm_run (*take)(struct mm_pool *pool, size_t n, size_t align, size_t copies);
    void (*give)(struct mm_pool *pool, struct mm_run run);
    void (*visit_blocks)(const struct mm_pool *pool, mm_run_visitor *visit, void *arg);

    /* NULL, or the invariant that is broken. Safe on damaged links, unlike visit_blocks. */
    const char *(*check)(const struct mm_pool *pool);

    /* Fit policies only: the order in which they consider free blocks. */
    bool (*prefers)(const struct mm_page *block, const struct mm_page *other);
};

/*
 * The descriptor of `pfn` if it is an end of one of this pool's free blocks, else NULL. The zone is
 * tested first, because another zone's tags are guarded by another lock.
 */
static inline struct mm_page *mm_pool_free_end(const struct mm_pool *pool,
                                               const struct mm_bank *bank, uint64_t pfn)
{
    struct mm_page *const page = mm_bank_page(bank, pfn);
    return page != NULL && page->zone == pool->zone && page->free_tag != 0 ? page : NULL;
}

#endif
