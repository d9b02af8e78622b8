#include "mm/objects/cache.h"

struct mm_cache *mm_caches;
void *mm_bare_floor = &mm_bare_floor;
