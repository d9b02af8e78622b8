/*
 * Hartwood's allocator: pages, objects and named caches.
 *
 * Every call is safe on any CPU and in an interrupt handler, and none sleeps unless a hook does.
 * Costs are one of:
 *
 *   hit    this CPU's own cache, with no lock: 30 to 50 instructions for an object or a page, and
 *          80 to 140 for a run of pages
 *   miss   a hold of a zone's or a cache's spinlock, usually shared by a whole batch
 *   pause  waits for other CPUs to leave the allocator, and keeps them out until it is done
 *
 * Long work is done in steps. A call keeps interrupts off for at most 4,000 basic blocks at a time,
 * of about five instructions each, or 40,000 in a pause. Only what is said to be linear below can
 * take longer, and waits for other CPUs are not counted.
 *
 * A request that finds no memory takes back what is cached: this CPU's caches and the shared ones,
 * then each other CPU's, and last everything at once in a pause. So it fails only if no run of free
 * frames, on one node and in zones that its flags allow, has its length and alignment. If other
 * CPUs free pages meanwhile, that last pause is linear in the 2 MiB blocks. Without page caches
 * (see <hartwood/setup.h>) a request fails whenever the zones' policies do.
 *
 * Misuse panics with a message that names the address and the mistake.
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
 * node first and then by distance, and memory below 4 GiB goes last. A zone or node that does not
 * exist gives NULL. Objects asked for by zone or node always cost a miss, and so do pages when the
 * CPU's last ones came from another zone.
 *
 * MM_MOVABLE and MM_RECLAIMABLE are hints: each kind is kept in 2 MiB blocks of its own, so that
 * pages that stay for ever spoil few blocks. Both hints at once, or a movable object, panics.
 */
#define MM_ZERO        1U  /* fill with zeros */
#define MM_MOVABLE     4U  /* pages that the mover can move */
#define MM_RECLAIMABLE 8U  /* pages or objects that the caller frees when memory is short */
#define MM_TRY         16U /* fail rather than make another CPU wait, or search all of memory */
#define MM_INSIST      32U /* before failing, call the hooks that shrink and (unless MM_TRY) move */
#define MM_RESERVE     64U /* may take the reserve; see struct mm_hooks */
#define MM_ZONE(zone)  (MM_FLAG_FIELD(zone) << 8)  /* only this zone; see <hartwood/stats.h> */
#define MM_NODE(node)  (MM_FLAG_FIELD(node) << 20) /* only the zones of this node */

/* For those two: the number plus one, capped at 12 bits. It is evaluated once, or is a constant. */
#define MM_FLAG_FIELD(number)                                                                      \
    (__builtin_constant_p(number) ? MM_FLAG_CAPPED((uint64_t)(number))                             \
                                  : mm_flag_capped((uint64_t)(number)))
#define MM_FLAG_CAPPED(number) ((number) < 4095U ? (unsigned)(number) + 1U : 4095U)

static inline __attribute__((unused)) unsigned mm_flag_capped(uint64_t number)
{
    return MM_FLAG_CAPPED(number);
}

/* Pages */

struct mm_page;

/*
 * Exactly n physically contiguous pages. Cost: a hit if this CPU has lately allocated and freed
 * such a run, of up to 1024 pages and an eighth of its share of the memory; with four CPUs in 128
 * MiB, that covers 512 pages. Only memory of the CPU's nearest node is cached. Otherwise a miss,
 * logarithmic in the number of free stretches and linear in n / 512, and a search if no zone can
 * place the run.
 * NULL: n is 0, or there is no such run.
 */
struct mm_page *mm_alloc_pages(size_t n, unsigned flags);

/*
 * The same, with a first frame number that is a multiple of `align`. Cost: the same if n is a
 * multiple of align. Without page caches, a fit policy visits each gap of n to n + align pages.
 * NULL also if align is not a power of two.
 */
struct mm_page *mm_alloc_pages_aligned(size_t n, size_t align, unsigned flags);

/* The same, with every frame below end_pfn. Cost: also the search, if a zone spans end_pfn. */
struct mm_page *mm_alloc_pages_below(size_t n, size_t align, uint64_t end_pfn, unsigned flags);

/*
 * Exactly these frames, which mm_free_pages gives back. MM_INSIST moves movable pages out of the
 * way. Cost: a miss, linear in n and in the 2 MiB blocks that are free just below the frames, or
 * pauses if some are cached or in use. NULL, with nothing taken: n is 0, or a frame is in use,
 * reserved, unknown, or on another node than the first.
 */
struct mm_page *mm_claim_pages(uint64_t first_pfn, size_t n, unsigned flags);

/*
 * `count` single pages, not contiguous. Returns how many it stored: fewer only when memory runs
 * out. Cost: one entry to this CPU's cache for every 256 pages, and a miss whenever it runs empty.
 */
size_t mm_alloc_page_batch(struct mm_page **pages, size_t count, unsigned flags);

/* As mm_free_pages(page, 1) for each, at the cost of mm_alloc_page_batch. */
void mm_free_page_batch(struct mm_page *const *pages, size_t count);

/*
 * Frees any run of allocated pages on one node: one allocation, a part of one, or several
 * neighbours. n = 0 does nothing. Cost: as mm_alloc_pages for each allocation. A run of which a
 * part is freed or shared takes a lock, and a write to each page, for up to 512 pages around it.
 * Panics if one of the pages is free, is reserved, holds objects or has more than one reference.
 */
void mm_free_pages(struct mm_page *first, size_t n);

/* The exact number of free pages, those in the page caches included. Cost: a short pause. */
size_t mm_nr_free_pages(void);

/*
 * The same, exact only while no CPU is in the allocator. Cost: no pause and no lock; it reads the
 * counts of each CPU and zone.
 */
size_t mm_estimate_free_pages(void);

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
 * single page and returns true. Cost: an atomic operation. The first of these calls on a run also
 * costs what a free of a part does. Both panic on a page that is not allocated, and mm_page_get
 * past 2^24 references. mm_page_refs is 0 for such a page. A holder who sees it return 1 has the
 * page alone: all that the others did with it has happened.
 */
void mm_page_get(struct mm_page *page);
bool mm_page_put(struct mm_page *page);
unsigned mm_page_refs(const struct mm_page *page);

/*
 * One word of the holder's own, on a page that it allocated singly or on the first page of a
 * movable run of up to 512; 0 at first. Whoever reads a value also sees what was written before it
 * was set. Cost: a hit. Both panic on any other page, though not after a part of an unmovable run
 * was freed or shared.
 */
void mm_page_set_owner(struct mm_page *page, uintptr_t owner);
uintptr_t mm_page_owner(const struct mm_page *page);

/*
 * Hooks: how a kernel lets the allocator move pages, and frees its caches when memory is short
 *
 * A hook runs on the caller's thread, outside every gate and allocator lock, with interrupts as the
 * caller had them. It may call the allocator. It may sleep, be preempted and go on on another CPU,
 * if its caller may, and several CPUs may run it at once. Nothing guards against recursion, so a
 * hook's own requests leave out MM_INSIST.
 */

#define MM_ANY_NODE (~0U)

/* What a request lacks. Later releases may add fields at the end. */
struct mm_shortage {
    size_t pages;     /* free about this many, */
    unsigned node;    /* on this node, or MM_ANY_NODE, */
    uint64_t end_pfn; /* below this frame, or UINT64_MAX */
};

/* Start from all zeros; every field is optional. */
struct mm_hooks {
    /*
     * For mm_compact and MM_INSIST. It copies n pages from `from` to `to`, repoints whatever refers
     * to them and returns true; the allocator then frees `from`. If it returns false, the pages
     * stay and the allocator frees `to`. It is offered one allocation made with MM_MOVABLE, of up
     * to 512 pages with one reference each: whole, or once parts were freed, one contiguous piece
     * at a time. If n is a power of two and `from` is aligned to it, so is `to`. `to` may lie in
     * another zone, so refuse pages whose address matters.
     *
     * The holder may free any of the pages on another CPU while `move` is being called; they are
     * not handed out again until it returns. So `move` must see, under its own lock, that they are
     * gone or not yet in use, and return false. The owner word is copied to `to` once, just before
     * the call. If a holder may set it meanwhile, `move` sets it on `to` again under that lock.
     */
    bool (*move)(struct mm_page *from, struct mm_page *to, size_t n, void *arg);

    /*
     * For MM_INSIST. It frees memory and returns about how many pages' worth. It is asked for a
     * batch, so that the next requests need not ask. A request for up to 8 pages asks until it is
     * served or nothing comes free, and pauses no CPU before then. A longer one, or a claim, moves
     * pages if enough are free, and asks for at most 8 times its length, or 512 pages if that is
     * more. Progress is what came free, not what `shrink` says.
     */
    size_t (*shrink)(const struct mm_shortage *shortage, void *arg);

    /*
     * Called by the request that takes a node below low_pages, whatever its flags, and not again
     * until the node has been a quarter above that. It may be off by what the CPUs cache. A kernel
     * wakes its reclaiming thread here, and must not sleep if interrupt handlers allocate.
     */
    void (*low)(unsigned node, void *arg);

    void *arg;
    size_t low_pages; /* for each node */

    /*
     * A request without MM_RESERVE takes nothing from a node's zones that would leave fewer free
     * pages than this, not counting those of mm_keep_movable. It shrinks or fails instead. What a
     * CPU has cached may still serve any request.
     */
    size_t reserve_pages;
};

/*
 * Copies the hooks, in place of all earlier ones; NULL means none. Cost: a pause, which does not
 * wait for calls that have begun.
 */
void mm_set_hooks(const struct mm_hooks *hooks);

/*
 * Simpler forms of `move` and `shrink`, each of which replaces just that hook. They must stay on
 * their CPU, and are never called from within themselves. The mover is offered only pages that were
 * allocated singly. The shrinker is asked once every cache is drained. While it reports progress
 * and the request still fails, it is called again, for twice as much.
 */
typedef bool mm_mover(struct mm_page *from, struct mm_page *to, void *arg);
void mm_set_mover(mm_mover *move, void *arg);
typedef size_t mm_shrinker(size_t pages, void *arg);
void mm_set_shrinker(mm_shrinker *shrink, void *arg);

/*
 * Frees up to that many more aligned 2 MiB blocks, on each node those with the fewest pages to move
 * first, and returns how many. Cost: mm_drain, a look at each page of the partly free blocks, and a
 * pause for each block; other CPUs run while pages are copied, but cannot have the free frames of
 * the block that is being emptied. 0: no mover, or no block can be emptied.
 */
size_t mm_compact(size_t blocks);

/*
 * From now on only claims and MM_MOVABLE requests of up to 512 pages get these frames, which are
 * free and are whole aligned 2 MiB blocks. So a kernel can lend a device's buffer to its file
 * cache, and have it back with mm_claim_pages and MM_INSIST. Cost: mm_drain, and a pause linear in
 * n / 512. Returns NULL, or a sentence that says what is wrong; nothing has changed then.
 */
const char *mm_keep_movable(uint64_t first_pfn, size_t n);

/* Objects */

/*
 * At least `size` bytes, aligned to 16 (8 if size <= 8); a power of two up to a page is aligned to
 * itself, and a multiple of a page to a page. A request above 64 bytes, rounded up to its
 * alignment, gets at most a quarter more. Cost: a hit if this CPU has lately allocated and freed
 * one of about that size, within the lengths that mm_alloc_pages caches; else a miss. NULL: size is
 * 0, or no memory.
 */
void *mm_kmalloc(size_t size, unsigned flags);

/* The same, aligned to `align`. NULL also if align is not a power of two. */
void *mm_kmalloc_aligned(size_t size, size_t align, unsigned flags);

/* count * size zeroed bytes. NULL also if the product overflows. */
void *mm_kcalloc(size_t count, size_t size, unsigned flags);

/*
 * Resizes an object, keeping its contents, and may move it. A NULL object is mm_kmalloc; size 0
 * frees it and gives NULL. MM_ZERO clears the bytes past the old size, provided that the object was
 * allocated and always resized with MM_ZERO. An object of whole pages gives back its tail, and
 * grows in place if the next frames are free, or were just freed on this CPU. One that moves is
 * aligned as by mm_kmalloc(size), so it loses the alignment of mm_kmalloc_aligned; one that stays
 * keeps what it had, which is at least 16 above 8 bytes. NULL on failure, with the object left as
 * it was; shrinking never fails, unless the flags exclude the object's zone.
 */
void *mm_krealloc(void *object, size_t size, unsigned flags);

/*
 * As mm_krealloc, and the result is aligned to `align`. NULL also if align is not a power of two,
 * or if an object that shrinks lacks that alignment and finds no new place.
 */
void *mm_krealloc_aligned(void *object, size_t size, size_t align, unsigned flags);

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

/*
 * Gives back what this CPU and the shared depots cache, and have not used since the last call.
 * Returns the pages that it freed. A kernel calls it about once a second on each CPU. Cost: linear
 * in the caches and in what it frees, but in steps; it never pauses.
 */
size_t mm_trim(void);

/* All that any CPU caches, and every empty slab, goes back to the zones. Cost: pauses. */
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

/*
 * A wrapper such as xv6's kalloc puts these around its calls, so that reports and leaks name
 * `caller`, usually its own __builtin_return_address(0). They nest, and the outermost counts.
 * Interrupts are off between them. Pass the result of the first to the second.
 */
unsigned long mm_caller_begin(const void *caller);
void mm_caller_end(unsigned long saved);

#ifdef __cplusplus
}
#endif

#endif
