/* The size classes of kmalloc. */
#ifndef MM_OBJECTS_KMALLOC_H
#define MM_OBJECTS_KMALLOC_H

#include "mm/objects/cache.h"

/* Makes `classes`, an array of MM_SIZE_CLASSES, the start of mm_caches. They have no nodes yet. */
void mm_size_classes_init(struct mm_cache *classes);

#endif
