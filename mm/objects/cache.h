/*
 * An object cache: a size class of kmalloc, or a named cache. A free object is in one of
 *
 *     a CPU's magazine   magazine.c  a page of pointers, used as a stack, with no lock
 *     a node's depot     magazine.c  whole magazines on their way to another CPU
 *     its slab           slab.c      linked through the objects themselves
 */
#ifndef MM_OBJECTS_CACHE_H
#define MM_OBJECTS_CACHE_H

#include "mm/pages/supply.h"

#define MM_SIZE_CLASSES 34
#define MM_SLAB_KINDS   2 /* ordinary objects and reclaimable ones, which share no slab */

/* One CPU's free objects of one cache and one kind of slab. Its gate guards them. */
struct mm_cache_cpu {
    /* The top magazine of the stock is open: the fast paths use it through these alone. With
     * no magazine they are NULL, so that it seems both empty and full. */
    _Alignas(SYNC_CACHE_LINE) void **top; /* the first unused slot */
    void **floor;                         /* above the idle objects */
    void **limit;                         /* where the allowance or the magazine ends */
    uint64_t key;                         /* that seals its objects */

    uint32_t magic, bound; /* constant; see mm_is_usual_object */
    struct mm_stock magazines;
};

/* One CPU's slabs of one cache. Its gate guards them. */
struct mm_slab_cpu {
    _Alignas(SYNC_CACHE_LINE) struct mm_page *owned[MM_SLAB_KINDS]; /* or NULL */

    /* Added here minus removed here. They wrap; only their sums over all CPUs mean anything. */
    size_t slabs, pages, objects;
    size_t out; /* objects that are off their slabs' free lists */
};

/* Counts what the fast paths have done, and returns the stock. After changing that, open it again.
 */
static inline struct mm_stock *mm_close_magazine(struct mm_cache_cpu *local)
{
    struct mm_page *const magazine = local->magazines.top;
    if (magazine != NULL) {
        const size_t count = (size_t)(local->top - magazine->cached.slots);
        mm_count(&local->magazines.items, count - magazine->cached.items);
        magazine->cached.items = count;
    }
    return &local->magazines;
}

/*
 * mm_cpu.classes has an mm_cache_cpu for each size class and kind, and mm_page.class_index leads to
 * one. The first two stay all zeros, so the fast path of mm_kfree leaves any page whose
 * class_index is 0.
 */
static inline size_t mm_class_index(unsigned class, bool reclaimable)
{
    return MM_SLAB_KINDS * (1 + (size_t)class) + reclaimable;
}

struct mm_depot {
    struct mm_stock stock;
    struct sync_u32 allowance; /* a copy, with which a CPU can tell that it need not lock */
};

/* One node's part of one cache. */
struct mm_cache_node {
    _Alignas(SYNC_CACHE_LINE) struct sync_lock depot_lock;
    struct mm_depot depots[MM_SLAB_KINDS];

    struct sync_lock lock;         /* it guards the rest */
    struct sync_u32 partial_count; /* also read without the lock, to skip empty lists */
    struct mm_page *partial[];     /* slabs with free objects and no owner, by mm_partial_index */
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
    uint32_t stock_min;     /* slabs that a stock may keep alive, so also its least allowance */
    uint32_t stock_max;     /* the largest allowance of a CPU or of a depot */
    void (*construct)(void *object);

    char *cpus; /* each CPU's two struct mm_cache_cpu, every cpu_stride bytes */
    size_t cpu_stride;
    struct mm_slab_cpu *slab_cpus;             /* by the CPU's id */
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
    return terms.mobility == MM_MOBILITY_RECLAIMABLE && !mm_machine.settings.textbook;
}

#endif
