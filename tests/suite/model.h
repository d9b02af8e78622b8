/*
 * The policies as a textbook gives them: linked lists of free blocks, and a walk for every
 * question. It shares no code with mm/, so it can judge mm/. It has no lock.
 */
#ifndef TESTS_SUITE_MODEL_H
#define TESTS_SUITE_MODEL_H

#include <hartwood/stats.h>

#define MODEL_NONE UINT64_MAX

struct model_block {
    uint64_t pfn;
    size_t pages;
    struct model_block *next;
};

struct model {
    enum mm_policy_id policy;
    size_t free_pages;
    size_t block_count;
    uint64_t rover;     /* the frame after the last run */
    uint64_t preferred; /* see model_prefer */
    /* Buddy has a list for each order, newest first. The fits use lists[0], in address order. */
    struct model_block *lists[MM_ORDERS];
    struct model_block *recycled;
    struct model_block *unused, *unused_end;
};

/* Starts with no free page. A later call panics if it needs more than `capacity` free blocks. */
void model_init(struct model *model, enum mm_policy_id policy, struct model_block *storage,
                size_t capacity);

/* Adds pages that are not free now, whether they are new or were allocated. */
void model_free(struct model *model, uint64_t pfn, size_t n);

/* The first frame of n pages, a multiple of `align` (a power of two), or MODEL_NONE. */
uint64_t model_alloc(struct model *model, size_t n, size_t align);

/*
 * Buddy may take any block of the right order, and a fit whose rule the model does not know may
 * take any that has room. To follow another allocator's choice, call this before model_alloc: the
 * free block that has `pfn`, if any, goes first among its equals.
 */
void model_prefer(struct model *model, uint64_t pfn);

/* Whether exactly these pages are one free block. */
bool model_has_block(const struct model *model, uint64_t pfn, size_t pages);

#endif
