/* What the descriptors of a slab hold, where its objects lie, and how they are taken. */
#ifndef MM_OBJECTS_GEOMETRY_H
#define MM_OBJECTS_GEOMETRY_H

#include "mm/objects/cache.h"

/* The state of each of a slab's pages: use (8 bits), the slab's pages (4), a flag, a cache's id. */
#define MM_SLAB_PAGES_MASK  (0xfU << MM_DETAIL_SHIFT)
#define MM_SLAB_RECLAIMABLE (0x10U << MM_DETAIL_SHIFT)
#define MM_CACHE_ID_UNIT    (0x20U << MM_DETAIL_SHIFT)

/* The slab's word: the first free object's offset, the objects off the list, and a flag. */
#define MM_SLAB_END     0xffffU /* the offset that ends a free list, and the mask of offsets */
#define MM_SLAB_ONE_OUT (1U << 16)
#define MM_SLAB_OWNED   (1U << 31)

static inline uint32_t mm_word_head(uint32_t word)
{
    return word & MM_SLAB_END;
}

static inline uint32_t mm_word_out(uint32_t word)
{
    return (word & ~MM_SLAB_OWNED) / MM_SLAB_ONE_OUT;
}

/* `page` is the one that the object starts in. */
SYNC_INLINE uint32_t mm_object_offset(const struct mm_page *page, const void *object)
{
    return (uint32_t)(uintptr_t)object - page->slab.start;
}

static inline struct mm_page *mm_slab_of(const struct mm_cache *cache, struct mm_page *page,
                                         const void *object)
{
    return page - (mm_object_offset(page, object) + cache->lead) / MM_PAGE_SIZE;
}

SYNC_INLINE uint32_t mm_slab_identity(const struct mm_page *page)
{
    return sync_load(&page->state) & ~(MM_SLAB_PAGES_MASK | MM_SLAB_RECLAIMABLE);
}

static inline size_t mm_slab_pages(const struct mm_page *slab)
{
    return (sync_load(&slab->state) & MM_SLAB_PAGES_MASK) >> MM_DETAIL_SHIFT;
}

static inline size_t mm_slab_objects(const struct mm_cache *cache, size_t pages)
{
    return (uint32_t)(pages * MM_PAGE_SIZE - cache->lead) / cache->stride;
}

static inline char *mm_slab_first_object(const struct mm_cache *cache, const struct mm_page *slab)
{
    return (char *)mm_page_address(slab) + cache->lead;
}

/* Where a slab's objects lie. A loop over them keeps this copy in registers. */
struct mm_slots {
    char *first;
    size_t count, stride, header_offset;
    uint32_t magic;
};

static inline struct mm_slots mm_slots_of(const struct mm_cache *cache, const struct mm_page *slab)
{
    return (struct mm_slots){mm_slab_first_object(cache, slab),
                             mm_slab_objects(cache, mm_slab_pages(slab)), cache->stride,
                             cache->header_offset, cache->magic};
}

/*
 * Whether an object starts `offset` bytes after a slab's first, without dividing. magic is 2^32 /
 * stride + 1. Modulo 2^32, offset * magic is at most the offset if that is a multiple of the
 * stride, and for any other offset below 2^16 it is at least magic. With stride 64, magic is 2^26 +
 * 1: the offset 128 gives 128, and 129 gives 2^26 + 129.
 */
static inline bool mm_is_object_start(const struct mm_slots *slots, uint64_t offset)
{
    return offset < slots->count * slots->stride && (uint32_t)offset * slots->magic < slots->magic;
}

/* The same in a slab of the usual length, where `bound` is that product past the last object. */
SYNC_INLINE bool mm_is_usual_object(const struct mm_cache_cpu *local, uint32_t offset)
{
    return offset * local->magic < local->bound;
}

static inline bool mm_slab_is_reclaimable(const struct mm_page *page)
{
    return (sync_load(&page->state) & MM_SLAB_RECLAIMABLE) != 0;
}

/* What leads mm_kfree from a page to its magazine. Unusual slabs get 0, and the general path. */
static inline uint8_t mm_slab_class_index(const struct mm_cache *cache, uint32_t state)
{
    const unsigned use = mm_state_use(state);
    if (use == MM_USE_NAMED || (state & ~MM_SLAB_RECLAIMABLE) != cache->usual_state)
        return 0;
    const bool reclaimable = (state & MM_SLAB_RECLAIMABLE) != 0;
    return (uint8_t)mm_class_index(use - MM_USE_CLASS, reclaimable);
}

/* `page` is the one that the address lies in, or NULL. */
static inline bool mm_is_object_of(const struct mm_cache *cache, const struct mm_page *page,
                                   const void *object)
{
    if (page == NULL || mm_slab_identity(page) != cache->identity)
        return false;
    const struct mm_slots slots = mm_slots_of(cache, page);
    return mm_is_object_start(&slots, mm_object_offset(page, object));
}

static inline size_t mm_slab_fewest_pages(const struct mm_cache *cache)
{
    return mm_pages_for(cache->lead + cache->stride);
}

/* The calls of slab.c, which run inside the gate or during a pause. */

/* Stores up to `most` free objects of the request's cache, from the nearest node that has any, and
 * returns how many. They come sealed with `key`. */
size_t mm_slab_take(struct mm_cpu *cpu, const struct mm_request *request, void **objects,
                    size_t most, uint64_t key);

/* The same for one object, leaving the CPU's own slab alone. NULL: no memory. */
void *mm_slab_take_one(struct mm_cpu *cpu, const struct mm_request *request);

struct mm_given {
    size_t objects, slabs;
};

/* Returns objects that `key` seals to their slabs, from the last one down, as far as the budget
 * allows. It gives at least one. */
struct mm_given mm_slab_give(struct mm_cpu *cpu, struct mm_cache *cache, void *const *objects,
                             size_t count, uint64_t key);

/* Gives up the slab of that kind that the CPU owns, if any. */
void mm_slab_disown(struct mm_cpu *cpu, const struct mm_cache *cache, bool reclaimable);

#endif
