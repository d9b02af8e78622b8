/*
 * Free blocks sit in a tree in the policy's order of preference, so the answer to a request is the
 * leftmost block that fits. Both ends of a block carry a tag and its size (Knuth's boundary tags),
 * so a freed run finds its neighbours in O(1).
 */
#include "mm/zones/fit.h"

#include "mm/zones/fit_tree.h"

/* The misaligned blocks that a search looks at before it takes a roomy one, or gives up. */
#define MM_PATIENCE 8

static void add_block(struct mm_pool *pool, struct mm_page *block, size_t pages)
{
    struct mm_page *const last = block + pages - 1;
    last->free_tag = MM_LAST_PAGE_TAG; /* the first page's tag is its height in the tree */
    last->fit.pages = (uint32_t)pages;
    block->fit.pages = (uint32_t)pages;
    mm_tree_insert(pool, block);
    mm_pool_count(pool, (struct mm_run){block, pages}, mm_order_of(pages), 1);
}

size_t mm_fit_remove(struct mm_pool *pool, struct mm_page *block)
{
    const size_t pages = block->fit.pages;
    MM_ASSERT(block->free_tag != 0 && block[pages - 1].fit.pages == pages);
    mm_tree_remove(pool, block);
    block->free_tag = 0;
    block[pages - 1].free_tag = 0;
    mm_pool_count(pool, (struct mm_run){block, pages}, mm_order_of(pages), -1);
    return pages;
}

/* The pages at the block's start that an aligned run cannot use. */
static size_t misalignment(const struct mm_pool *pool, const struct mm_page *block, size_t align)
{
    if (align == 1)
        return 0;
    return -mm_bank_pfn(mm_bank_of_page(pool->banks, block), block) & (align - 1);
}

/*
 * One descent when align is 1, since a subtree whose largest block is enough then has an answer.
 * It gives up when *patience misaligned blocks have been met.
 */
static struct mm_page *leftmost_fit(const struct mm_pool *pool, struct mm_page *node,
                                    uintptr_t floor, size_t n, size_t align, size_t *patience)
{
    for (; node != NULL && node->fit.largest >= n; node = node->fit.child[1]) {
        if ((uintptr_t)(node + node->fit.pages) <= floor)
            continue;
        struct mm_page *const found =
            leftmost_fit(pool, node->fit.child[0], floor, n, align, patience);
        if (found != NULL || *patience == 0)
            return found;
        if (node->fit.pages >= n + misalignment(pool, node, align))
            return node;
        *patience -= node->fit.pages >= n;
    }
    return NULL;
}

/* A block of n + align - 1 pages fits wherever it starts, so one descent finds it. */
static struct mm_page *choose_block(const struct mm_pool *pool, uintptr_t floor, size_t n,
                                    size_t align)
{
    const size_t roomy = n + align - 1;
    size_t patience = pool->textbook ? SIZE_MAX : MM_PATIENCE;
    struct mm_page *const block = leftmost_fit(pool, pool->root, floor, n, align, &patience);
    return patience != 0 ? block : leftmost_fit(pool, pool->root, floor, roomy, 1, &(size_t){1});
}

struct mm_run mm_fit_take(struct mm_pool *pool, size_t n, size_t align, size_t copies)
{
    return mm_fit_take_above(pool, 0, n, align, copies);
}

struct mm_run mm_fit_take_above(struct mm_pool *pool, uintptr_t floor, size_t n, size_t align,
                                size_t copies)
{
    struct mm_page *const block = choose_block(pool, floor, n, align);
    if (block == NULL)
        return (struct mm_run){0};
    const size_t skipped = misalignment(pool, block, align);
    const size_t room = block->fit.pages - skipped;
    const struct mm_run run = {block + skipped, min_size(copies, room / n) * n};

    mm_fit_remove(pool, block);
    if (skipped != 0)
        add_block(pool, block, skipped);
    if (run.pages < room)
        add_block(pool, run.first + run.pages, room - run.pages);
    return run;
}

size_t mm_fit_largest(const struct mm_pool *pool)
{
    return pool->root != NULL ? pool->root->fit.largest : 0;
}

void mm_fit_give(struct mm_pool *pool, struct mm_span span)
{
    struct mm_run run = mm_run_of(span);
    const struct mm_page *const below = mm_pool_free_end(pool, span.bank, span.pfn - 1);
    struct mm_page *const above = mm_pool_free_end(pool, span.bank, span.end);
    if (below != NULL) {
        run.first -= below->fit.pages;
        run.pages += below->fit.pages;
        mm_fit_remove(pool, run.first);
    }
    if (above != NULL) {
        run.pages += above->fit.pages;
        mm_fit_remove(pool, above);
    }
    add_block(pool, run.first, run.pages);
}

static void visit_subtree(struct mm_page *node, mm_run_visitor *visit, void *arg)
{
    for (; node != NULL; node = node->fit.child[1]) {
        visit_subtree(node->fit.child[0], visit, arg);
        visit((struct mm_run){node, node->fit.pages}, arg);
    }
}

void mm_fit_visit_blocks(const struct mm_pool *pool, mm_run_visitor *visit, void *arg)
{
    visit_subtree(pool->root, visit, arg);
}

struct block_check {
    const struct mm_pool *pool;
    const struct mm_page *previous;
    const char *fault;
};

static void check_block(struct mm_run block, void *arg)
{
    struct block_check *const check = arg;
    const struct mm_pool *const pool = check->pool;
    const struct mm_bank *const bank = mm_bank_of_page(pool->banks, block.first);
    const uint64_t end = mm_bank_pfn(bank, block.first) + block.pages;
    const struct mm_page *const last = mm_pool_free_end(pool, bank, end - 1);

    if (last == NULL || last->fit.pages != block.pages)
        check->fault = "the two ends of a free block disagree";
    else if (mm_pool_free_end(pool, bank, end) != NULL)
        check->fault = "two free neighbours were not merged";
    else if (check->previous != NULL && !pool->policy->prefers(check->previous, block.first))
        check->fault = "the tree of free blocks is out of order";
    check->previous = block.first;
}

const char *mm_fit_check(const struct mm_pool *pool)
{
    if (!mm_tree_is_sound(pool))
        return "the tree of free blocks has a broken link, height or largest size";
    struct block_check check = {.pool = pool};
    mm_fit_visit_blocks(pool, check_block, &check);
    return check.fault;
}
