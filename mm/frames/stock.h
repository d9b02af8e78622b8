/*
 * A stock is a stack of free things with a slower supply below it. A CPU's bin of pages is one, and
 * so are a CPU's magazines of one cache and a node's depot. Each entry is a descriptor that stands
 * for some items: a run for its pages, or a magazine for its objects.
 *
 * One rule says how much a stock may hold, which is its allowance.
 *
 *   - What a stock had to fetch, it may keep: each item from below raises its allowance by one. So
 *     a CPU that allocates and frees over and over soon has room for all that it uses.
 *   - A stock that overflows holds a surplus: it gives back a batch, and loses half as much of its
 *     allowance. So a CPU that only frees ends up keeping little. What a depot takes is in demand
 *     elsewhere, and costs no allowance.
 *   - A trim gives back what lay untouched at the bottom since the last trim, with its allowance.
 *
 * A batch is half of the allowance, so that the stock ends up far from both empty and full. There
 * are two exceptions: magazines overflow one whole magazine at a time, and a flooded bin
 * (mm/pages/bins.h) gives back about all that it has. A batch is cut short if interrupts would be
 * off for too long; see mm_spend in cpu.h.
 */
#ifndef MM_FRAMES_STOCK_H
#define MM_FRAMES_STOCK_H

#include "mm/frames/descriptor.h"

/* A longer batch would save under a hundredth of a lock for each item. */
#define MM_BATCH_MAX 128

/* The usual floor of an allowance, so that a CPU that only frees still does so in batches. Small
 * machines and large objects get less. An allowance starts at 0, and meets its floor when used. */
#define MM_LEAST_ALLOWANCE 32

/* Guarded by its CPU's gate, or by a depot's lock. Others read `items` as an estimate. */
struct mm_stock {
    struct mm_page *top; /* linked through mm_page.cached.next */
    struct sync_u64 items;
    uint32_t allowance;
    uint32_t idle; /* the items at the bottom that were not used since the last trim */
};

SYNC_INLINE size_t mm_stock_items(const struct mm_stock *stock)
{
    return sync_load64(&stock->items);
}

/* For a counter that only one CPU at a time changes. A loss is an amount that wraps. */
SYNC_INLINE void mm_count(struct sync_u64 *counter, size_t amount)
{
    sync_store64(counter, sync_load64(counter) + amount);
}

SYNC_INLINE void mm_stock_push(struct mm_stock *stock, struct mm_page *entry, size_t items)
{
    entry->cached.next = stock->top;
    entry->cached.items = items;
    stock->top = entry;
    mm_count(&stock->items, items);
}

SYNC_INLINE struct mm_page *mm_stock_pop(struct mm_stock *stock)
{
    struct mm_page *const entry = stock->top;
    stock->top = entry->cached.next;
    mm_count(&stock->items, -entry->cached.items);
    return entry;
}

/* The fast paths never take an idle item. When the general path has taken one, this marks the top
 * eighth of the stock as not idle, so that the next calls are fast again. */
static inline void mm_stock_wake(struct mm_stock *stock)
{
    const size_t items = mm_stock_items(stock);
    if (items < stock->idle)
        stock->idle = (uint32_t)(items - items / 8);
}

static inline size_t mm_stock_batch(const struct mm_stock *stock, size_t most)
{
    return min_size(max_size(stock->allowance / 2, 1), most);
}

static inline void mm_stock_raise(struct mm_stock *stock, size_t items, size_t most)
{
    if (stock->allowance < most)
        stock->allowance += (uint32_t)min_size(items, most - stock->allowance);
}

static inline void mm_stock_lower(struct mm_stock *stock, size_t items, size_t least)
{
    if (stock->allowance > least)
        stock->allowance -= (uint32_t)min_size(items, stock->allowance - least);
}

/* The items that a sweep has yet to give back: the idle ones if it is a trim, and else all. */
static inline size_t mm_stock_due(const struct mm_stock *stock, bool trim)
{
    return min_size(mm_stock_items(stock), trim ? stock->idle : SIZE_MAX);
}

#endif
