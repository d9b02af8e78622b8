#include "mm/zones/fit_tree.h"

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

/* The link that points to `block`, or the empty one where it belongs. */
static struct mm_page **descend(struct mm_pool *pool, const struct mm_page *block,
                                struct path *path)
{
    struct mm_page **link = &pool->root;
    path->depth = 0;
    while (*link != NULL && *link != block) {
        /* repair will read the other child too; in a large tree, the two misses then overlap. */
        __builtin_prefetch((*link)->fit.child[0]);
        __builtin_prefetch((*link)->fit.child[1]);
        path->link[path->depth++] = link;
        link = &(*link)->fit.child[pool->policy->prefers(*link, block)];
    }
    return link;
}

void mm_tree_insert(struct mm_pool *pool, struct mm_page *block)
{
    struct path path;
    block->fit.child[0] = NULL;
    block->fit.child[1] = NULL;
    *descend(pool, block, &path) = update(block);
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

void mm_tree_remove(struct mm_pool *pool, const struct mm_page *block)
{
    struct path path;
    struct mm_page **const link = descend(pool, block, &path);
    struct mm_page *right = block->fit.child[1];
    if (right == NULL) {
        *link = block->fit.child[0];
    } else {
        struct mm_page *const successor = remove_first(&right, &path);
        successor->fit.child[0] = block->fit.child[0];
        successor->fit.child[1] = right;
        *link = balance(successor);
    }
    repair(&path, 0);
}

/* Heights fall on the way down, so a cycle cannot trap this. */
static bool is_sound(const struct mm_pool *pool, const struct mm_page *node, int parent_height)
{
    if (node == NULL)
        return true;
    return mm_bank_of_page(pool->banks, node) != NULL && height(node) < parent_height &&
           is_sound(pool, node->fit.child[0], height(node)) &&
           is_sound(pool, node->fit.child[1], height(node)) && lean(node) * lean(node) <= 1 &&
           height(node) == true_height(node) && largest(node) == true_largest(node);
}

bool mm_tree_is_sound(const struct mm_pool *pool)
{
    return is_sound(pool, pool->root, MM_MAX_HEIGHT + 1);
}
