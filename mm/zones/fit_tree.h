/*
 * An AVL tree of free blocks, ordered by mm_policy.prefers. A node is the block's first descriptor.
 * It keeps its height in free_tag, and the size of the largest block in its subtree.
 */
#ifndef MM_ZONES_FIT_TREE_H
#define MM_ZONES_FIT_TREE_H

#include "mm/zones/pool.h"

/* block->fit.pages is part of the key, so it must not change while the block is in the tree. */
void mm_tree_insert(struct mm_pool *pool, struct mm_page *block);
void mm_tree_remove(struct mm_pool *pool, const struct mm_page *block);

/* Checks links, balance, heights and largest sizes, but not the order. */
bool mm_tree_is_sound(const struct mm_pool *pool);

#endif
