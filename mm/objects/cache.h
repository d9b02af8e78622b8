/*
 * An object cache: a size class of kmalloc, or a named cache. A free object is in one of
 *
 *     a CPU's magazine  magazine.c  a stack of pointers, with no lock
 *     a node's depot    magazine.c  whole batches on their way to another CPU
 *     its slab          slab.c      linked through the objects themselves
 */
#ifndef MM_OBJECTS_CACHE_H
#define MM_OBJECTS_CACHE_H

#include "mm/pages/supply.h"

#define MM_BATCH_MAX  256 /* objects moved at once */
#define MM_LOOK_AHEAD 4   /* a hit prefetches the object that is due so many hits later */

struct mm_cache_node {
    _Alignas(SYNC_CACHE_LINE) struct sync_lock lock;
    struct mm_stack depot; /* guarded by the lock */
    /* Written under the lock, and read without it to skip the lock when there is nothing to do. */
    struct sync_u32 partial_count;
    struct sync_u32 depot_count;
    struct sync_u32 has_depot;    /* it has pages, though it may be empty */
    struct sync_u32 depot_wanted; /* a hint: some CPU has run short since the depot overflowed */
    /* Guarded by the lock: slabs with free objects and no owner, by mm_partial_index. */
    struct mm_page *partial[];
};

/* Each zone of the node has a list of ordinary slabs and one of reclaimable ones. */
static inline unsigned mm_partial_index(unsigned zone_rank, bool reclaimable)
{
    return 2 * zone_rank + reclaimable;
}

static inline size_t mm_cache_node_bytes(unsigned tier_zones)
{
    return align_up(offsetof(struct mm_cache_node, partial) +
                        mm_partial_index(tier_zones, false) * sizeof(struct mm_page *),
                    SYNC_CACHE_LINE);
}

/*
 * Constant but for the limits, `nodes` and `next`, which change in a pause. A slot of a slab is the
 * object, followed by its header if there is a constructor. For debug builds, see red_zone.h.
 */
struct mm_cache {
    uint32_t identity;      /* the state of its slabs' pages, less their length and kind */
    uint32_t magic;         /* see mm_is_object_start */
    uint32_t size, align;   /* of an object */
    uint32_t stride;        /* from one object to the next */
    uint32_t lead;          /* from the slab's start to its first object */
    uint32_t header_offset; /* from an object to its header; see seal.h */
    uint32_t slab_pages;    /* preferred */
    uint32_t magazine_max;  /* the most objects that a magazine or a depot may grow to hold */
    uint32_t pinned_max;    /* the most slabs that a magazine of surplus objects may keep alive */
    void (*construct)(void *object);

    unsigned char *cpus; /* a struct mm_cache_cpu every cpu_stride bytes */
    size_t cpu_stride;
    struct mm_cache_node *nodes[MM_MAX_NODES]; /* NULL only for a node without memory */
    struct mm_cache *next;                     /* size classes, then named caches by identity */
    char name[MM_CACHE_NAME_MAX + 1];
};

/*
 * The slot below a magazine is its floor, and points at itself. That is no seal, so a pop from an
 * empty magazine fails as that of a damaged object does, and needs no test of its own.
 */
static inline struct mm_stack mm_magazine_on(void **floor)
{
    return (struct mm_stack){floor + 1, floor + 1, floor + 1};
}

/* The floor of all magazines that have no memory. */
extern void *mm_bare_floor;

/* An array of the MM_SIZE_CLASSES size classes, which opens the list of all caches. */
extern struct mm_cache *mm_caches;

SYNC_INLINE struct mm_cache_cpu *mm_cache_cpu(const struct mm_cache *cache,
                                              const struct mm_cpu *cpu)
{
    return (struct mm_cache_cpu *)(cache->cpus + cpu->sync.id * cache->cpu_stride);
}

#endif
