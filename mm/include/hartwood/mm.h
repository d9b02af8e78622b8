/*
 * Hartwood's allocator: pages, objects and named caches.
 *
 * Every call is safe on any CPU and in an interrupt handler, and none sleeps. Costs are one of:
 *
 *   hit    a few dozen instructions on this CPU's own data, with no shared lock or counter
 *   miss   a hold of a zone's or a cache's spinlock, usually shared by a whole batch
 *   pause  waits for other CPUs to leave the allocator, and keeps them out until it is done
 *
 * An allocation fails only after a pause in which all that any CPU caches was taken back and the
 * request was tried again. Misuse panics with a message that names the address and the mistake.
 */
#ifndef HARTWOOD_MM_H
#define HARTWOOD_MM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MM_PAGE_SHIFT 12
#define MM_PAGE_SIZE  ((size_t)1 << MM_PAGE_SHIFT)

/*
 * Flags for every allocation call. Without MM_ZONE or MM_NODE, memory comes from the CPU's own
 * node first and then by distance. The flags have room for numbers from 0 to 4,094; a zone or node
 * among those that does not exist gives NULL. Objects asked for by zone or node always cost a miss.
 */
#define MM_ZERO       1U                              /* fill with zeros */
#define MM_ZONE(zone) (((unsigned)(zone) + 1U) << 8)  /* only this zone; see <hartwood/stats.h> */
#define MM_NODE(node) (((unsigned)(node) + 1U) << 20) /* only the zones of this node */

/* Pages */

struct mm_page;

/*
 * Exactly n physically contiguous pages. Cost: usually a hit for 1, 2, 4, 8 or 512 pages, else a
 * miss of O(log free blocks). NULL: n is 0, or no zone has such a run. A buddy zone needs an
 * aligned run of the next power of two, and gives at most 1 GiB.
 */
struct mm_page *mm_alloc_pages(size_t n, unsigned flags);

/*
 * The same, with a first frame number that is a multiple of `align`. Cost: a miss, in which a fit
 * policy may visit each block of n to n + align pages. NULL also if align is not a power of two.
 */
struct mm_page *mm_alloc_pages_aligned(size_t n, size_t align, unsigned flags);

/*
 * Frees any run of allocated pages on one node: one allocation, a part of one, or several
 * neighbours. n = 0 does nothing. Cost: as mm_alloc_pages. Panics if one of the pages is free, is
 * reserved, holds objects or has more than one reference.
 */
void mm_free_pages(struct mm_page *first, size_t n);

/* The exact number of free pages, those in the page caches included. Cost: a short pause. */
size_t mm_nr_free_pages(void);

/*
 * Conversions. Cost: a binary search over the separate banks of memory, of which most machines
 * have one. NULL: no descriptor covers that frame or address. A bad `page` panics.
 */
uint64_t mm_page_to_pfn(const struct mm_page *page);
struct mm_page *mm_pfn_to_page(uint64_t pfn);
void *mm_page_address(const struct mm_page *page);
struct mm_page *mm_address_to_page(const void *address);

/*
 * Each allocated page starts with one reference. mm_page_put drops one; on the last it frees that
 * single page and returns true. Cost: an atomic operation. Both panic on a page that is not
 * allocated, and mm_page_get past 2^24 references. mm_page_refs is 0 for such a page. A
 * holder who sees it return 1 has the page alone: all that the others did with it has happened.
 */
void mm_page_get(struct mm_page *page);
bool mm_page_put(struct mm_page *page);
unsigned mm_page_refs(const struct mm_page *page);

/* Objects */

/*
 * At least `size` bytes, aligned to 16 (8 if size <= 8); a power of two up to a page is aligned to
 * itself. Cost: usually a hit up to 4,096 bytes; above that, as mm_alloc_pages.
 * NULL: size is 0, or no memory.
 */
void *mm_kmalloc(size_t size, unsigned flags);

/* The same, aligned to `align`. NULL also if align is not a power of two. */
void *mm_kmalloc_aligned(size_t size, size_t align, unsigned flags);

/* count * size zeroed bytes. NULL also if the product overflows. */
void *mm_kcalloc(size_t count, size_t size, unsigned flags);

/*
 * Resizes an object, keeping its contents, and may move it. A NULL object is mm_kmalloc; size 0
 * frees it and gives NULL. MM_ZERO clears the bytes past the old size, provided that the object was
 * allocated and always resized with MM_ZERO. NULL on failure, with the object left as it was.
 */
void *mm_krealloc(void *object, size_t size, unsigned flags);

/* The bytes that the caller may use: at least those asked for; 0 for NULL. A bad pointer panics. */
size_t mm_ksize(const void *object);

/*
 * Frees an object, on any CPU. NULL is ignored. Cost: usually a hit. Panics if the object is
 * already free, or if the pointer is not one that the calls above returned.
 */
void mm_kfree(void *object);

/* Named caches: objects of one size that stay constructed while they are free */

struct mm_cache;

#define MM_CACHE_NAME_MAX   31    /* longer names are cut */
#define MM_CACHE_OBJECT_MAX 32768 /* bytes */

/*
 * `align` is a power of two up to a page, or 0 for mm_kmalloc's 16 or 8. `construct` may be NULL.
 * It runs once for each object when its slab is made, with interrupts off. It must not call the
 * allocator, nor take a lock under which any CPU does: a pause would wait for it for ever.
 * Cost: a short pause. NULL: a bad name, size or alignment, or no memory.
 */
struct mm_cache *mm_cache_create(const char *name, size_t size, size_t align,
                                 void (*construct)(void *object));

/* Cost: usually a hit. NULL: no memory. MM_ZERO on a cache with a constructor panics. */
void *mm_cache_alloc(struct mm_cache *cache, unsigned flags);

/* As mm_kfree; an object of another cache panics too. Free objects in their constructed state. */
void mm_cache_free(struct mm_cache *cache, void *object);

/*
 * Gives back all of the cache's memory; NULL is ignored. Cost: a pause. While any object is still
 * allocated, it prints how many, leaves the cache usable and returns false.
 */
bool mm_cache_destroy(struct mm_cache *cache);

/* The whole allocator */

/* All that any CPU caches, and every empty slab, goes back to the zones. Cost: a pause. */
void mm_drain(void);

/* The same for one CPU, such as one that has gone offline. An unknown CPU is ignored. */
void mm_drain_cpu(unsigned cpu);

/* Verifies every invariant and prints what is broken. Cost: a pause linear in the pages. */
bool mm_check(void);

/* Builds with HARTWOOD_DEBUG=1 only; in others these do nothing and return 0 */

/*
 * Prints what is allocated now, by call site. Returns the number of objects, pages and named
 * caches. Cost: as mm_check.
 */
size_t mm_report_leaks(void);

/*
 * Makes this CPU's nth allocation from now fail, once; 0 cancels. Returns what was left of the
 * previous countdown, so 0 means that its failure happened.
 */
size_t mm_fail_nth(size_t n);

#ifdef __cplusplus
}
#endif

#endif
