/* The general path for objects in slabs, shared by kmalloc and the named caches. */
#ifndef MM_OBJECTS_CHECKED_H
#define MM_OBJECTS_CHECKED_H

#include "mm/objects/magazine.h"
#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"

/* `size` is what the caller asked for. */
void *mm_alloc_object(struct mm_cache *cache, size_t size, unsigned flags, const void *site);

/* Panics unless an object of the cache starts at `object`, which lies in `page`. */
void mm_verify_object(const struct mm_cache *cache, const struct mm_page *page, const void *object,
                      const void *site);

/* Panics if that object is free. Call it from outside the gate. */
void mm_verify_not_free(const struct mm_cache *cache, struct mm_page *page, const void *object,
                        const void *site);

/* Verifies both, and frees. */
void mm_free_object(struct mm_cache *cache, struct mm_page *page, void *object, const void *site);

/*
 * Panics for a pointer that is not an object of `cache`, or of kmalloc if that is NULL, and says
 * what it is instead.
 */
_Noreturn void mm_foreign_pointer(const struct mm_cache *cache, const void *pointer,
                                  const void *site);

#endif
