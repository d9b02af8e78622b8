/*
 * The one rule for how much a cache may hold. It serves the CPUs' bins of pages, their magazines of
 * objects and the nodes' depots, each of which is a stack with a slower supply below it.
 *
 *   - What a cache had to fetch, it may keep: each item from below raises its allowance by one. So
 *     a CPU that allocates and frees over and over soon has room for all that it uses.
 *   - A cache that overflows holds a surplus: it gives back a batch, and loses half as much of its
 *     allowance. So a CPU that only frees ends up keeping little. The exception is a magazine whose
 *     batch the depot takes: another CPU wants those objects, so its allowance grows.
 *   - A trim gives back what lay untouched at the bottom since the last trim, with its allowance.
 *
 * A batch is half of the allowance, so that the cache ends up far from both empty and full. The
 * section's budget may cut any batch short; see mm_spend.
 */
#ifndef MM_FRAMES_STOCK_H
#define MM_FRAMES_STOCK_H

#include "sync/base.h"

/* A longer batch would save under a hundredth of a lock for each item. */
#define MM_BATCH_MAX 128

/* The least allowance of a magazine, so that a CPU that only frees still does so in batches. */
#define MM_LEAST_ALLOWANCE 32

struct mm_stock {
    uint32_t allowance;
    uint32_t idle; /* items unused since the last trim; only a slow path takes one and lowers it */
};

static inline size_t mm_stock_batch(const struct mm_stock *stock, size_t most)
{
    return min_size(max_size(stock->allowance / 2, 1), most);
}

static inline void mm_stock_raise(struct mm_stock *stock, size_t items, size_t most)
{
    stock->allowance =
        (uint32_t)max_size(stock->allowance, min_size(stock->allowance + items, most));
}

static inline void mm_stock_lower(struct mm_stock *stock, size_t items, size_t least)
{
    if (stock->allowance > least)
        stock->allowance -= (uint32_t)min_size(items, stock->allowance - least);
}

/* The new `idle` once `needed` are used. It falls by at least an eighth, so later calls can hit. */
static inline uint32_t mm_stock_woken(const struct mm_stock *stock, size_t needed)
{
    return stock->idle - (uint32_t)min_size(max_size(needed, stock->idle / 8), stock->idle);
}

#endif
