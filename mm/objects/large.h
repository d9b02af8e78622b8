/* Objects of whole pages. Call these from outside the gate; `first` is an MM_USE_LARGE page. */
#ifndef MM_OBJECTS_LARGE_H
#define MM_OBJECTS_LARGE_H

#include "mm/frames/descriptor.h"

void *mm_large_alloc(size_t size, size_t align, unsigned flags, const void *site);
void mm_large_free(struct mm_page *first, const void *site);

/* Gives back the tail, or takes the frames that follow. False: they are not free, or not allowed.
 */
bool mm_large_resize(struct mm_page *first, size_t size, unsigned flags, const void *site);

/* Grows the object by moving it down into the free frames before it. NULL if that is not enough. */
void *mm_large_slide(struct mm_page *first, size_t size, unsigned flags, const void *site);

#endif
