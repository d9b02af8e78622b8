/*
 * What the allocator holds and has done. The counters are always on. Each mm_get call pauses the
 * allocator (see <hartwood/mm.h>), so its figures are exact and agree with each other.
 * Later releases may add fields at the end of these structs.
 */
#ifndef HARTWOOD_STATS_H
#define HARTWOOD_STATS_H

#include <hartwood/mm.h>
#include <hartwood/setup.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MM_ORDERS 19 /* blocks of 2^0 to 2^18 pages: 4 KiB to 1 GiB */

/* What an aligned 2 MiB block is kept for. */
enum mm_mobility {
    MM_MOBILITY_UNMOVABLE,
    MM_MOBILITY_MOVABLE,
    MM_MOBILITY_RECLAIMABLE,
    MM_MOBILITY_NONE, /* it is wholly free */
};

#define MM_MOBILITIES 4

struct mm_lock_stats {
    uint64_t acquired;
    uint64_t contended; /* acquisitions that had to wait */
};

struct mm_stats {
    size_t total_pages;    /* in the zones, so without the metadata */
    size_t free_pages;     /* as mm_nr_free_pages */
    size_t cached_pages;   /* the part of free_pages that is in per-CPU caches */
    size_t slab_pages;     /* slabs, and the magazines that list cached objects */
    size_t metadata_bytes; /* descriptors, bitmaps, zones, size classes and per-CPU data */
    unsigned zones, cpus;
    uint64_t reclaims; /* requests that had to take the caches back */
    struct mm_lock_stats pause_lock;
    uint64_t moved_pages, refused_moves; /* pages that the mover moved, and calls that it refused */
    uint64_t shrinks;                    /* calls of the shrinker */
    uint64_t reserve_uses;               /* requests with MM_RESERVE that took from a reserve */
    uint64_t failures;                   /* well-formed requests that got NULL */
};

/*
 * A free block is what the zone's policy keeps as one. In the 2 MiB that are kept for a hint, it is
 * free frames in a row, and ends at each multiple of 64 frames.
 */
struct mm_zone_stats {
    enum mm_policy_id policy;
    unsigned node;
    uint64_t first_pfn, end_pfn; /* there may be holes between them */
    size_t total_pages;
    size_t free_pages;        /* not cached; the figures below describe these */
    size_t cached_pages;      /* also free, but in per-CPU caches */
    size_t blocks[MM_ORDERS]; /* free blocks of [2^i, 2^(i+1)) pages; the last has no upper bound */
    size_t largest_block;     /* pages */
    unsigned fragmentation;   /* thousandths of free_pages that no aligned 2 MiB block covers */
    struct mm_lock_stats lock;
    size_t huge_blocks[MM_MOBILITIES]; /* the aligned 2 MiB blocks that lie wholly in the zone */
    uint64_t requests; /* times it was asked for pages under its lock; a batch counts once */
};

struct mm_traffic {
    uint64_t allocations;
    uint64_t hits;    /* allocations served from what this CPU already cached */
    uint64_t refills; /* batches taken */
    uint64_t flushes; /* batches given back */
    size_t cached;    /* pages or objects, now */
};

struct mm_cpu_stats {
    unsigned node;
    struct mm_traffic pages; /* includes the pages that slabs are made of */
    struct mm_traffic objects;
    uint64_t remote_frees; /* objects passed on to the depot or to a slab this CPU does not own */
    uint64_t locks_taken;  /* spinlocks of any kind, including one for each pause */
    uint64_t locks_contended; /* those of locks_taken that it had to wait for */
};

struct mm_cache_stats {
    char name[MM_CACHE_NAME_MAX + 1];
    size_t object_size;
    size_t objects_per_slab, pages_per_slab; /* slabs are smaller when memory is short */
    size_t live_objects;                     /* held by callers */
    size_t cached_objects;                   /* free, in a CPU's magazine or in a depot */
    size_t total_objects;
    size_t slabs, pages;
    size_t waste_bytes; /* the bytes of `pages` that no live object covers */
    struct mm_lock_stats lock;
};

enum mm_page_state {
    MM_PAGE_HOLE, /* no descriptor */
    MM_PAGE_RESERVED,
    MM_PAGE_FREE,
    MM_PAGE_CACHED,
    MM_PAGE_SLAB,
    MM_PAGE_ALLOCATED, /* by mm_alloc_pages or a large mm_kmalloc */
};

/* Cost: linear in the CPUs and the zones. */
void mm_get_stats(struct mm_stats *stats);

/*
 * Each returns false when the index is past the last. Zones are numbered node by node, in fallback
 * order; caches start with the size classes. Cost: linear in CPUs, zones and caches, and for a
 * zone in the cached runs.
 */
bool mm_get_zone_stats(unsigned zone, struct mm_zone_stats *stats);
bool mm_get_cpu_stats(unsigned cpu, struct mm_cpu_stats *stats);
bool mm_get_cache_stats(unsigned index, struct mm_cache_stats *stats);

/* Stores the mm_page_state of n frames. Cost: linear in n and in what is cached; ask for many. */
void mm_get_page_states(uint64_t first_pfn, size_t n, uint8_t *states);

#define MM_NO_ZONE (~0U)

/* The frame's zone; MM_NO_ZONE for a hole or a reserved page. Cost: no pause, no lock. */
unsigned mm_frame_zone(uint64_t pfn);

/* Of the block that holds the frame; MM_MOBILITY_NONE for a hole too. Cost: no pause, no lock. */
enum mm_mobility mm_block_mobility(uint64_t pfn);

#ifdef __cplusplus
}
#endif

#endif
