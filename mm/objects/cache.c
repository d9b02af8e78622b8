#include "mm/objects/cache.h"

struct mm_cache *mm_caches;
uint64_t mm_cache_generation;
