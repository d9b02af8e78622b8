#include "mm/objects/cache.h"

struct mm_cache *mm_caches;
