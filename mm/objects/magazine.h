/*
 * Each CPU keeps free objects of each cache in magazines, whichever CPU allocated them. A magazine
 * is a page of pointers. So a free takes no lock and no atomic operation until there are too many.
 */
#ifndef MM_OBJECTS_MAGAZINE_H
#define MM_OBJECTS_MAGAZINE_H

#include "mm/objects/seal.h"
#include "mm/pages/drain.h"

#define MM_LOOK_AHEAD 4 /* a hit prefetches the object that is due so many hits later */

/*
 * The fast paths, for a normal build and inside the gate. Each returns false, having changed
 * nothing, if the call needs the general path in checked.c, which also reports any misuse.
 */
SYNC_INLINE bool mm_try_pop_object(struct mm_cpu *cpu, struct mm_cache_cpu *local,
                                   size_t header_offset, void **object)
{
    void **const top = local->top;
    if (SYNC_UNLIKELY(top == local->floor))
        return false;
    *object = top[-1];
    uint64_t *const header = mm_header_at(*object, header_offset);
    if (SYNC_UNLIKELY(*header != mm_seal(*object, local->key)))
        return false;
    __builtin_prefetch(top[-1 - MM_LOOK_AHEAD], 1); /* or the test above waits for cold objects */
    local->top = top - 1;
    *header = 0;
    cpu->objects.hits++;
    return true;
}

SYNC_INLINE bool mm_try_push_object(struct mm_cache_cpu *local, size_t header_offset,
                                    const struct mm_page *page, void *object)
{
    void **const top = local->top;
    if (SYNC_UNLIKELY(!mm_is_usual_object(local, mm_object_offset(page, object)) ||
                      top == local->limit))
        return false;
    uint64_t *const header = mm_header_at(object, header_offset);
    const uint64_t key = local->key;
    if (SYNC_UNLIKELY(mm_looks_sealed(*header, object, key)))
        return false;
    *top = object;
    local->top = top + 1;
    *header = mm_seal(object, key);
    return true;
}

/* The step from a CPU's ordinary mm_cache_cpu to its reclaimable one, if `bits` has `flag`. */
SYNC_INLINE size_t mm_kind_bytes(uint32_t bits, uint32_t flag)
{
    return (bits & flag) != 0 ? sizeof(struct mm_cache_cpu) : 0;
}

/* False if the address is outside the CPU's home bank, as NULL always is. */
SYNC_INLINE bool mm_find_at_home(const struct mm_cpu *cpu, const void *address,
                                 const struct mm_page **page)
{
    const size_t index = ((uintptr_t)address - cpu->home_address) >> MM_PAGE_SHIFT;
    if (SYNC_UNLIKELY(index >= sync_load64(&cpu->home_count)))
        return false;
    *page = &cpu->home_pages[index];
    return true;
}

/* These refill and flush as needed. The object to give has the CPU's seal. NULL: no memory. */
void *mm_take_object(struct mm_cpu *cpu, const struct mm_request *request);
void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object);

/* For mm_sweep_objects. */
bool mm_sweep_caches(struct mm_cpu *cpu, struct mm_sweep *sweep);

#endif
