/* The general path for objects in slabs, with every check; kmalloc and named caches share it. */
#ifndef MM_OBJECTS_CHECKED_H
#define MM_OBJECTS_CHECKED_H

#include "mm/objects/cache.h"

/* Call these from outside the gate. `size` is what the caller asked for. */
void *mm_alloc_object(struct mm_cache *cache, size_t size, unsigned flags, const void *site);

/* These two panic unless `object`, which lies in `page`, is a live object of the cache. */
void mm_free_object(struct mm_cache *cache, struct mm_page *page, void *object, const void *site);
size_t mm_object_size(struct mm_cache *cache, struct mm_page *page, const void *object,
                      const void *site);

/*
 * Panics for a pointer that is not an object of `cache`, or of kmalloc if that is NULL, and says
 * what it is instead.
 */
_Noreturn void mm_foreign_pointer(const struct mm_cache *cache, const void *pointer,
                                  const void *site);

#endif
