/* Setting a cache up, finding it, and measuring it. */
#ifndef MM_OBJECTS_REGISTRY_H
#define MM_OBJECTS_REGISTRY_H

#include "mm/objects/cache.h"

/* Completes a cache of which identity, size, align, construct, and the CPUs' places are set. */
void mm_cache_init(struct mm_cache *cache, const char *name);

/* Fits its magazines to the size of the machine, which added memory changes. */
void mm_cache_set_limits(struct mm_cache *cache);

/* Sets up its part for a node, in mm_cache_node_bytes of memory. */
void mm_cache_add_node(struct mm_cache *cache, unsigned node, void *memory);

/* The cache that a slab's page belongs to. NULL: the page is not in a slab. */
struct mm_cache *mm_cache_of(const struct mm_page *page);

/* The place of a named cache in the list of all, or of the next one if it is not there. */
struct mm_cache **mm_named_link(uint32_t identity);

/* named.c: the pages that hold a named cache's record. */
size_t mm_named_cache_pages(void);

/* The rest is for use during a pause. */
void mm_cache_measure(const struct mm_cache *cache, struct mm_cache_stats *stats);

/* The sums of the counters of all CPUs. */
struct mm_slab_cpu mm_cache_totals(const struct mm_cache *cache);

/* Each CPU's stocks of magazines, and then each node's depots. NULL past the last. */
const struct mm_stock *mm_cache_stock(const struct mm_cache *cache, unsigned index);

/* Every object in those or in quarantine, with the key that should seal it. */
typedef void mm_object_visitor(void *object, uint64_t key, void *arg);
void mm_visit_cached_objects(const struct mm_cache *cache, mm_object_visitor *visit, void *arg);

/* kmalloc.c: makes this array of MM_SIZE_CLASSES the start of mm_caches, with no nodes yet. */
void mm_size_classes_init(struct mm_cache *classes, struct mm_slab_cpu *slab_cpus);

#endif
