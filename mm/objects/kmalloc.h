/* The size classes of kmalloc. */
#ifndef MM_OBJECTS_KMALLOC_H
#define MM_OBJECTS_KMALLOC_H

#include "mm/objects/cache.h"

/* Sets up kmalloc's caches in mm_state.classes, with MM_SIZE_CLASSES times node_limit `nodes`. */
void mm_size_classes_init(struct mm_cache_node *nodes);

#endif
