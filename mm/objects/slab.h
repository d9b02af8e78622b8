/*
 * SLUB slabs. A slab is a run of pages cut into objects; its metadata is in its descriptors.
 *
 *     owned    one CPU takes objects from it; on no list; has a free object
 *     partial  on its node's list; has a free object and an object that is out
 *     full     on no list; has no free object
 *
 * Any CPU pushes objects on a slab's free list with one compare-and-swap of the slab's word. Only
 * one CPU at a time pops: the owner, or for a partial slab the holder of mm_cache_node.lock (the
 * "node's lock"). So no object can leave the list and return during a pop (the ABA problem). A push
 * that makes a full slab partial, or a partial slab empty, also holds that lock, which keeps the
 * word and the partial list in step. An empty slab is destroyed as soon as it has no owner.
 */
#ifndef MM_OBJECTS_SLAB_H
#define MM_OBJECTS_SLAB_H

#include "mm/objects/geometry.h"

/*
 * Stores up to `most` free objects of the request's cache, from the nearest node that has any, and
 * returns how many. They come sealed with the CPU's key.
 */
size_t mm_slab_take(struct mm_cpu *cpu, const struct mm_request *request, void **objects,
                    size_t most);

/* The same for one object, leaving the CPU's own slab alone. NULL: no memory. */
void *mm_slab_take_one(struct mm_cpu *cpu, const struct mm_request *request);

/*
 * Returns free objects that `key` seals to their slabs, from the last one down, with at most one
 * hold of each node's lock in a row. The result is how many the budget allowed: at least one.
 */
size_t mm_slab_give(struct mm_cpu *cpu, struct mm_cache *cache, void *const *objects, size_t count,
                    uint64_t key);

/* Gives up the slab that `local` owns, if any. */
void mm_slab_disown(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_cache_cpu *local);

#endif
