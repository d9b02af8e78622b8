/* What the fit policies share. Most differ only in mm_policy.prefers. */
#ifndef MM_ZONES_FIT_H
#define MM_ZONES_FIT_H

#include "mm/zones/pool.h"

#define MM_FIT_WORK 150 /* in a tree of 20 levels */

struct mm_run mm_fit_take(struct mm_pool *pool, size_t n, size_t align, size_t runs);
/* The same, among the chunks that end after the descriptor at `floor`. Needs mm_fit_is_lower. */
struct mm_run mm_fit_take_above(struct mm_pool *pool, uintptr_t floor, size_t n, size_t align,
                                size_t runs);
void mm_fit_give(struct mm_pool *pool, struct mm_span span);
size_t mm_fit_remove(struct mm_pool *pool, struct mm_page *chunk);
size_t mm_fit_largest(const struct mm_pool *pool);
void mm_fit_visit_chunks(const struct mm_pool *pool, mm_run_visitor *visit, void *arg);
const char *mm_fit_check(const struct mm_pool *pool);

/* The members of a fit's mm_policy other than name, prefers and take. */
#define MM_FIT_CALLS                                                                               \
    .work = MM_FIT_WORK, .give = mm_fit_give, .remove = mm_fit_remove, .largest = mm_fit_largest,  \
    .visit_chunks = mm_fit_visit_chunks, .check = mm_fit_check

static inline bool mm_fit_is_lower(const struct mm_page *chunk, const struct mm_page *other)
{
    return (uintptr_t)chunk < (uintptr_t)other;
}

#endif
