/*
 * An object cache: a size class of kmalloc, or a named cache. A free object is in one of
 *
 *     a CPU's stack   mm/objects/magazine.c   no lock
 *     a node's depot  mm/objects/magazine.c   whole batches on their way to another CPU
 *     its slab        mm/objects/slab.c           linked through the objects themselves
 */
#ifndef MM_OBJECTS_CACHE_H
#define MM_OBJECTS_CACHE_H

#include "mm/pages/pcp.h"

#define MM_BATCH_MAX 256 /* objects moved at once */

struct mm_cache_node {
    _Alignas(CACHE_LINE) struct sync_lock lock;
    struct mm_page *partial; /* guarded by the lock: slabs with free objects and no owner */
    struct mm_stack depot;   /* guarded by the lock */
    /* Written under the lock, and read without it to skip the lock when there is nothing to do. */
    struct sync_u32 partial_count;
    struct sync_u32 depot_count;
};

/*
 * Constant but for `next`. A slot of a slab is the object, followed by its header if there is a
 * constructor. In debug builds it is laid out as mm/objects/red_zone.h shows.
 */
struct mm_cache {
    uint32_t identity;      /* the state of its slabs' pages, less their length */
    uint32_t magic;         /* see mm_is_object_start */
    uint32_t size, align;   /* of an object */
    uint32_t stride;        /* from one object to the next */
    uint32_t lead;          /* from the slab's start to its first object */
    uint32_t header_offset; /* from an object to its mm_free_header */
    uint32_t slab_pages;    /* preferred */
    uint32_t stack_max;     /* the most objects that a stack or a depot may grow to hold */
    void (*construct)(void *object);

    unsigned char *cpus; /* a struct mm_cache_cpu every cpu_stride bytes */
    size_t cpu_stride;
    struct mm_cache_node *nodes; /* mm_state.node_limit of them */
    struct mm_cache *next; /* size classes, then named caches by identity; changed in a pause */
    char name[MM_CACHE_NAME_MAX + 1];
};

ALWAYS_INLINE struct mm_cache_cpu *mm_cache_cpu(const struct mm_cache *cache,
                                                const struct mm_cpu *cpu)
{
    return (struct mm_cache_cpu *)(cache->cpus + cpu->sync.id * cache->cpu_stride);
}

#endif
