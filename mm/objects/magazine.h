/*
 * Each CPU keeps free objects of each cache on a stack of pointers, whichever CPU allocated them.
 * So a free takes no lock and no atomic operation until the stack overflows.
 */
#ifndef MM_OBJECTS_MAGAZINE_H
#define MM_OBJECTS_MAGAZINE_H

#include "mm/objects/slab.h"

ALWAYS_INLINE uint32_t *mm_mark_of(void *object, size_t header_offset)
{
    return &((struct mm_free_header *)((char *)object + header_offset))->mark;
}

/*
 * The fast paths, for a pinned CPU in a normal build. Each returns false, having changed nothing,
 * if the call needs the general path in mm/objects/checked.c. The caller then leaves the gate.
 */
ALWAYS_INLINE bool mm_try_pop_object(struct mm_cpu *cpu, struct mm_cache_cpu *local,
                                     size_t header_offset, void **object)
{
    if (UNLIKELY(!sync_gate_try_enter(&cpu->sync) || mm_stack_is_empty(&local->stack)))
        return false;
    *object = mm_stack_pop(&local->stack);
    *mm_mark_of(*object, header_offset) = 0;
    cpu->objects.hits++;
    return true;
}

ALWAYS_INLINE bool mm_try_push_object(struct mm_cpu *cpu, struct mm_cache_cpu *local,
                                      size_t header_offset, const struct mm_page *page,
                                      void *object)
{
    if (UNLIKELY(!mm_is_usual_object(local, mm_object_offset(page, object)) ||
                 !sync_gate_try_enter(&cpu->sync) || mm_stack_is_full(&local->stack)))
        return false;
    uint32_t *const mark = mm_mark_of(object, header_offset);
    if (UNLIKELY(*mark == mm_free_mark(object)))
        return false;
    mm_stack_push(&local->stack, object);
    *mark = mm_free_mark(object);
    return true;
}

/* False if the address is outside the CPU's home bank, as NULL always is. */
ALWAYS_INLINE bool mm_find_at_home(const struct mm_cpu *cpu, const void *address,
                                   const struct mm_page **page)
{
    const size_t index = ((uintptr_t)address - cpu->home_address) >> MM_PAGE_SHIFT;
    if (UNLIKELY(index >= cpu->home_count))
        return false;
    *page = &cpu->home_pages[index];
    return true;
}

/* These refill and flush as needed. Objects come and go with their free mark. NULL: no memory. */
void *mm_take_object(struct mm_cpu *cpu, struct mm_cache *cache, unsigned flags);
void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object);

/* During a pause: give back one CPU's stack and slab, or every node's depot. */
void mm_drain_objects(struct mm_cpu *cpu, struct mm_cache *cache);
void mm_drain_depots(struct mm_cpu *cpu, struct mm_cache *cache);

/* The same for every cache. */
void mm_drain_all_objects(struct mm_cpu *cpu);
void mm_drain_all_depots(struct mm_cpu *cpu);

#endif
