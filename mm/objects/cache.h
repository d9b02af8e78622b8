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

#define MM_SIZE_CLASSES 34
#define MM_SLAB_KINDS   2 /* ordinary objects and reclaimable ones, which share no slab */
#define MM_LOOK_AHEAD   4 /* a hit prefetches the object that is due so many hits later */

/*
 * A stack of free objects, in pages of its own; a depot is one too. It follows the rule in
 * mm/frames/stock.h. Without pages its pointers are NULL, so it is both empty and full.
 */
struct mm_magazine {
    void **top;   /* the first unused slot */
    void **floor; /* above the idle objects */
    void **limit; /* the allowance, or the end of its pages */
    struct mm_stock stock;
};

static inline size_t mm_magazine_count(const struct mm_magazine *magazine)
{
    return ((uintptr_t)magazine->top - (uintptr_t)magazine->floor) / sizeof(void *) +
           magazine->stock.idle;
}

/* One CPU's part of one cache, for one kind of slab. */
struct mm_cache_cpu {
    _Alignas(SYNC_CACHE_LINE) struct mm_magazine magazine;
    uint32_t magic, bound; /* see mm_is_usual_object */
    struct mm_page *slab;  /* the one that this CPU owns, or NULL */
    /* Added here minus removed here. They wrap; only their sums over all CPUs mean anything.
     * Those of the ordinary kind count for both. */
    uint32_t slabs, pages;
    size_t out; /* objects off their slabs' free lists */
};

/*
 * mm_cpu.classes has two of those for each size class; mm_page.class_slot is an index into it. The
 * first two entries stay zero, so mm_kfree misses on any page whose class_slot is 0. mm_kmalloc
 * finds an entry by its offset in bytes, which spares a shift.
 */
#define MM_CLASS_SLOTS ((size_t)MM_SLAB_KINDS * (1 + MM_SIZE_CLASSES))

static inline unsigned mm_class_slot(unsigned class, bool reclaimable)
{
    return MM_SLAB_KINDS * (1 + class) + reclaimable;
}

struct mm_depot {
    struct mm_magazine magazine; /* guarded by the node's lock */
    /* Copies, with which a CPU skips the lock when there is nothing to do. */
    struct sync_u32 count, allowance;
};

struct mm_cache_node {
    _Alignas(SYNC_CACHE_LINE) struct sync_lock lock;
    struct sync_u32 partial_count; /* written under the lock; a hint without it */
    struct mm_depot depots[MM_SLAB_KINDS];
    /* Guarded by the lock: slabs with free objects and no owner, by mm_partial_index. */
    struct mm_page *partial[];
};

/* Each zone of the node has a list of ordinary slabs and one of reclaimable ones. */
static inline unsigned mm_partial_index(unsigned zone_rank, bool reclaimable)
{
    return MM_SLAB_KINDS * zone_rank + reclaimable;
}

static inline size_t mm_cache_node_bytes(unsigned ranks)
{
    return align_up(offsetof(struct mm_cache_node, partial) +
                        mm_partial_index(ranks, false) * sizeof(struct mm_page *),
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
    uint32_t usual_state;   /* of an ordinary slab of that length */
    uint32_t magazine_max;  /* the most objects that a magazine or a depot may grow to hold */
    void (*construct)(void *object);

    unsigned char *cpus; /* each CPU's two struct mm_cache_cpu, every cpu_stride bytes */
    size_t cpu_stride;
    struct mm_cache_node *nodes[MM_MAX_NODES]; /* NULL only for a node without memory */
    struct mm_cache *next;                     /* size classes, then named caches by identity */
    char name[MM_CACHE_NAME_MAX + 1];
};

/* An array of the MM_SIZE_CLASSES size classes, which opens the list of all caches. */
extern struct mm_cache *mm_caches;

/* Counts the changes to that list, each of which is made in a pause. */
extern uint64_t mm_cache_generation;

SYNC_INLINE struct mm_cache_cpu *mm_cache_cpu(const struct mm_cache *cache,
                                              const struct mm_cpu *cpu, bool reclaimable)
{
    return (struct mm_cache_cpu *)(cache->cpus + cpu->sync.id * cache->cpu_stride) + reclaimable;
}

static inline bool mm_asks_reclaimable(struct mm_terms terms)
{
    return terms.mobility == MM_MOBILITY_RECLAIMABLE && !mm_machine.shape.textbook;
}

#endif
