/*
 * The fit policies keep their chunks in an AVL tree, in the policy's order of preference, so the
 * answer to a request is the leftmost chunk that fits. A node is a chunk's first descriptor. It has
 * its height in free_tag, and knows the size of the largest chunk in its subtree.
 *
 * Both ends of a chunk carry a tag and its size (Knuth's boundary tags), so a freed run finds its
 * neighbours in O(1).
 */
#include "mm/zones/fit.h"

/* The tree */

#define MM_MAX_HEIGHT 46 /* of an AVL tree with 2^32 nodes */

/* The links that lead from the root to a node. */
struct path {
    struct mm_page **link[MM_MAX_HEIGHT + 1];
    unsigned depth;
};

static int height(const struct mm_page *node)
{
    return node != NULL ? node->free_tag : 0;
}

static size_t largest(const struct mm_page *node)
{
    return node != NULL ? node->fit.largest : 0;
}

static int lean(const struct mm_page *node)
{
    return height(node->fit.child[1]) - height(node->fit.child[0]);
}

static uint8_t true_height(const struct mm_page *node)
{
    return (uint8_t)(1 + height(node->fit.child[lean(node) > 0]));
}

static uint32_t true_largest(const struct mm_page *node)
{
    const size_t below = max_size(largest(node->fit.child[0]), largest(node->fit.child[1]));
    return (uint32_t)max_size(node->fit.pages, below);
}

static struct mm_page *update(struct mm_page *node)
{
    node->fit.largest = true_largest(node);
    node->free_tag = true_height(node);
    return node;
}

/* Lifts the child on `side` above the node. */
static struct mm_page *rotate(struct mm_page *node, bool side)
{
    struct mm_page *const lifted = node->fit.child[side];
    node->fit.child[side] = lifted->fit.child[!side];
    lifted->fit.child[!side] = update(node);
    return update(lifted);
}

static struct mm_page *balance(struct mm_page *node)
{
    const int node_lean = lean(node);
    if (node_lean >= -1 && node_lean <= 1)
        return update(node);
    const bool side = node_lean > 0;
    if (lean(node->fit.child[side]) * node_lean < 0)
        node->fit.child[side] = rotate(node->fit.child[side], !side);
    return rotate(node, side);
}

/* Rebalances upwards from the end of the path to `depth`, or until a subtree looks as it did. */
static void repair(struct path *path, unsigned depth)
{
    while (path->depth > depth) {
        struct mm_page **const link = path->link[--path->depth];
        const uint8_t old_height = (*link)->free_tag;
        const uint32_t old_largest = (*link)->fit.largest;
        *link = balance(*link);
        if ((*link)->free_tag == old_height && (*link)->fit.largest == old_largest)
            break;
    }
    path->depth = depth;
}

/* The link that points to `chunk`, or the empty one where it belongs. */
static struct mm_page **descend(struct mm_pool *pool, const struct mm_page *chunk,
                                struct path *path)
{
    struct mm_page **link = &pool->root;
    path->depth = 0;
    while (*link != NULL && *link != chunk) {
        /* repair will read the other child too; in a large tree, the two misses then overlap. */
        __builtin_prefetch((*link)->fit.child[0]);
        __builtin_prefetch((*link)->fit.child[1]);
        path->link[path->depth++] = link;
        link = &(*link)->fit.child[pool->policy->prefers(*link, chunk)];
    }
    return link;
}

/* chunk->fit.pages is part of the key, so it must not change while the chunk is in the tree. */
static void tree_insert(struct mm_pool *pool, struct mm_page *chunk)
{
    struct path path;
    chunk->fit.child[0] = NULL;
    chunk->fit.child[1] = NULL;
    *descend(pool, chunk, &path) = update(chunk);
    repair(&path, 0);
}

/* Unlinks and returns the first node of the subtree at `link`. */
static struct mm_page *remove_first(struct mm_page **link, struct path *path)
{
    const unsigned depth = path->depth;
    for (; (*link)->fit.child[0] != NULL; link = &(*link)->fit.child[0])
        path->link[path->depth++] = link;
    struct mm_page *const first = *link;
    *link = first->fit.child[1];
    repair(path, depth);
    return first;
}

static void tree_remove(struct mm_pool *pool, const struct mm_page *chunk)
{
    struct path path;
    struct mm_page **const link = descend(pool, chunk, &path);
    struct mm_page *right = chunk->fit.child[1];
    if (right == NULL) {
        *link = chunk->fit.child[0];
    } else {
        struct mm_page *const successor = remove_first(&right, &path);
        successor->fit.child[0] = chunk->fit.child[0];
        successor->fit.child[1] = right;
        *link = balance(successor);
    }
    repair(&path, 0);
}

/* Links, balance, heights and sizes. Heights fall on the way down, so a cycle cannot trap this. */
static bool is_sound(const struct mm_pool *pool, const struct mm_page *node, int parent_height)
{
    if (node == NULL)
        return true;
    return mm_bank_of_page(pool->banks, node) != NULL && height(node) < parent_height &&
           is_sound(pool, node->fit.child[0], height(node)) &&
           is_sound(pool, node->fit.child[1], height(node)) && lean(node) * lean(node) <= 1 &&
           height(node) == true_height(node) && largest(node) == true_largest(node);
}

/* The policy */

/* The misaligned chunks that a search looks at before it takes a roomy one, or gives up. */
#define MM_PATIENCE 8

static void add_chunk(struct mm_pool *pool, struct mm_page *chunk, size_t pages)
{
    struct mm_page *const last = chunk + pages - 1;
    last->free_tag = MM_LAST_PAGE_TAG; /* the first page's tag is its height in the tree */
    last->fit.pages = (uint32_t)pages;
    chunk->fit.pages = (uint32_t)pages;
    tree_insert(pool, chunk);
    mm_pool_count(pool, (struct mm_run){chunk, pages}, mm_order_of(pages), 1);
}

size_t mm_fit_remove(struct mm_pool *pool, struct mm_page *chunk)
{
    const size_t pages = chunk->fit.pages;
    MM_ASSERT(chunk->free_tag != 0 && chunk[pages - 1].fit.pages == pages);
    tree_remove(pool, chunk);
    chunk->free_tag = 0;
    chunk[pages - 1].free_tag = 0;
    mm_pool_count(pool, (struct mm_run){chunk, pages}, mm_order_of(pages), -1);
    return pages;
}

/* The pages at the chunk's start that an aligned run cannot use. */
static size_t misalignment(const struct mm_pool *pool, const struct mm_page *chunk, size_t align)
{
    if (align == 1)
        return 0;
    return -mm_bank_pfn(mm_bank_of_page(pool->banks, chunk), chunk) & (align - 1);
}

/*
 * One descent when align is 1, since a subtree whose largest chunk is enough then has an answer.
 * It gives up when *patience misaligned chunks have been met.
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

/* A chunk of n + align - 1 pages fits wherever it starts, so one descent finds it. */
static struct mm_page *choose_chunk(const struct mm_pool *pool, uintptr_t floor, size_t n,
                                    size_t align)
{
    const size_t roomy = n + align - 1;
    size_t patience = pool->textbook ? SIZE_MAX : MM_PATIENCE;
    struct mm_page *const chunk = leftmost_fit(pool, pool->root, floor, n, align, &patience);
    return patience != 0 ? chunk : leftmost_fit(pool, pool->root, floor, roomy, 1, &(size_t){1});
}

struct mm_run mm_fit_take(struct mm_pool *pool, size_t n, size_t align, size_t runs)
{
    return mm_fit_take_above(pool, 0, n, align, runs);
}

struct mm_run mm_fit_take_above(struct mm_pool *pool, uintptr_t floor, size_t n, size_t align,
                                size_t runs)
{
    struct mm_page *const chunk = choose_chunk(pool, floor, n, align);
    if (chunk == NULL)
        return (struct mm_run){0};
    const size_t skipped = misalignment(pool, chunk, align);
    const size_t room = chunk->fit.pages - skipped;
    const struct mm_run run = {chunk + skipped, min_size(runs, room / n) * n};

    mm_fit_remove(pool, chunk);
    if (skipped != 0)
        add_chunk(pool, chunk, skipped);
    if (run.pages < room)
        add_chunk(pool, run.first + run.pages, room - run.pages);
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
    add_chunk(pool, run.first, run.pages);
}

static void visit_subtree(struct mm_page *node, mm_run_visitor *visit, void *arg)
{
    for (; node != NULL; node = node->fit.child[1]) {
        visit_subtree(node->fit.child[0], visit, arg);
        visit((struct mm_run){node, node->fit.pages}, arg);
    }
}

void mm_fit_visit_chunks(const struct mm_pool *pool, mm_run_visitor *visit, void *arg)
{
    visit_subtree(pool->root, visit, arg);
}

struct chunk_check {
    const struct mm_pool *pool;
    const struct mm_page *previous;
    const char *fault;
};

static void check_chunk(struct mm_run chunk, void *arg)
{
    struct chunk_check *const check = arg;
    const struct mm_pool *const pool = check->pool;
    const struct mm_bank *const bank = mm_bank_of_page(pool->banks, chunk.first);
    const uint64_t end = mm_bank_pfn(bank, chunk.first) + chunk.pages;
    const struct mm_page *const last = mm_pool_free_end(pool, bank, end - 1);

    if (last == NULL || last->fit.pages != chunk.pages)
        check->fault = "the two ends of a free block disagree";
    else if (mm_pool_free_end(pool, bank, end) != NULL)
        check->fault = "two free neighbours were not merged";
    else if (check->previous != NULL && !pool->policy->prefers(check->previous, chunk.first))
        check->fault = "the tree of free blocks is out of order";
    check->previous = chunk.first;
}

const char *mm_fit_check(const struct mm_pool *pool)
{
    if (!is_sound(pool, pool->root, MM_MAX_HEIGHT + 1))
        return "the tree of free blocks has a broken link, height or largest size";
    struct chunk_check check = {.pool = pool};
    mm_fit_visit_chunks(pool, check_chunk, &check);
    return check.fault;
}
