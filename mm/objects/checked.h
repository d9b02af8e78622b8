/* The general path for objects in slabs, with every check; kmalloc and named caches share it. */
#ifndef MM_OBJECTS_CHECKED_H
#define MM_OBJECTS_CHECKED_H

#include "mm/objects/cache.h"

/* Call these from outside the gate. `size` is what the caller asked for. */
void *mm_alloc_object(struct mm_cache *cache, size_t size, struct mm_terms terms, bool zeroed,
                      const void *site);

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

/* large.c: objects of whole pages. Call these from outside the gate; `first` is MM_USE_LARGE. */

void *mm_large_alloc(size_t size, size_t align, struct mm_terms terms, bool zeroed,
                     const void *site);
void mm_large_free(struct mm_page *first, const void *site);

/* Gives back the tail, or takes the frames that follow. False: those are not to be had. */
bool mm_large_resize(struct mm_page *first, size_t size, struct mm_terms terms, const void *site);

/* Grows the object by moving it down into the free frames before it. NULL if that is not enough. */
void *mm_large_slide(struct mm_page *first, size_t size, struct mm_terms terms, const void *site);

#endif
