/*
 * What HARTWOOD_DEBUG=1 adds. Free memory is filled with poison, which is verified before reuse,
 * and each object lies between red zones, which are verified when it is freed:
 *
 *     red zone | the bytes asked for | red zone | mm_object_history | padding
 *
 * The port's HIDE hook covers everything but the bytes asked for of live objects and pages.
 * The mm_debug_ calls run inside the gate or during a pause, and panic on damage. In other builds
 * those that return nothing do nothing. The reports and mm_verify_seal serve every build.
 */
#ifndef MM_OBJECTS_RED_ZONE_H
#define MM_OBJECTS_RED_ZONE_H

#include "mm/objects/seal.h"
#include "mm/pages/poison.h"

struct mm_object_history {
    uint64_t header;
    struct sync_u32 size; /* asked for; 0 while free. Swapped, to catch two frees at one moment */
    struct mm_event allocated, freed;
};

void mm_debug_slab_made(const struct mm_cache *cache, char *first, size_t objects);
void mm_debug_slab_ending(const struct mm_cache *cache, const struct mm_page *slab);
void mm_debug_object_taken(const struct mm_cache *cache, void *object, size_t size);
void mm_debug_object_shrunk(const struct mm_cache *cache, void *object, size_t size);
void mm_debug_object_given(const struct mm_cache *cache, void *object);
bool mm_debug_object_is_damaged(const struct mm_cache *cache, const void *object,
                                struct mm_report *report);

struct mm_object_history mm_object_history(const struct mm_cache *cache, const void *object);

/* The bytes asked for, or 0 if the object is free. */
size_t mm_debug_object_size(const struct mm_cache *cache, const void *object);

void mm_report_object_history(struct mm_report *report, const struct mm_cache *cache,
                              const void *object);
_Noreturn void mm_object_misuse(const struct mm_cache *cache, const void *object,
                                const char *mistake);
_Noreturn void mm_object_is_free(const struct mm_cache *cache, const void *object);

/* Panics unless a free object has the seal of the place that it is being taken from. */
static inline void mm_verify_seal(const struct mm_cache *cache, const void *object, uint64_t key)
{
    if (SYNC_UNLIKELY(mm_read_header(cache->header_offset, object) != mm_seal(object, key)))
        mm_object_misuse(cache, object, MM_DAMAGED_FREE_LIST);
}

#endif
