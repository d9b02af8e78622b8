/* Setting a cache up, finding it, and measuring it. */
#ifndef MM_OBJECTS_REGISTRY_H
#define MM_OBJECTS_REGISTRY_H

#include "mm/objects/cache.h"

/* Completes a cache of which size, align, construct, cpus, cpu_stride and nodes are set. */
void mm_cache_init(struct mm_cache *cache, const char *name);

/* The cache that a slab's page belongs to. NULL: the page is not in a slab. */
struct mm_cache *mm_cache_of(const struct mm_page *page);

/* Figures that are exact during a pause. */
void mm_cache_measure(const struct mm_cache *cache, struct mm_cache_stats *stats);

/* Every stack that holds the cache's objects: each CPU's, then the depots. NULL past the last. */
struct mm_stack *mm_cache_stack(const struct mm_cache *cache, unsigned index);

#endif
