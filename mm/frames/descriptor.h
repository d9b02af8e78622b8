/*
 * The page descriptor. Whoever holds a page owns its union: the zone's policy while the page is
 * free, the slab layer while it holds objects. Locks and gates order each change of hands.
 */
#ifndef MM_FRAMES_DESCRIPTOR_H
#define MM_FRAMES_DESCRIPTOR_H

#include "sync/atomic.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#define MM_HUGE_PAGES 512 /* 2 MiB */
#define MM_HINTS      3   /* unmovable, movable and reclaimable, as in enum mm_mobility */

/* Checked in debug builds, and with HARTWOOD_ASSERTS, which the sanitizers and the explorer set. */
#ifndef HARTWOOD_ASSERTS
#define HARTWOOD_ASSERTS HARTWOOD_DEBUG
#endif
#define MM_ASSERT(condition)                                                                       \
    (HARTWOOD_ASSERTS && !(condition)                                                              \
         ? sync_panic("mm: broken invariant in %s: %s", __func__, #condition)                      \
         : (void)0)

/*
 * mm_page.state is a use in its low byte, and a detail above it.
 *
 *  use          the page is                         detail       who may change the state
 *  -----------  ----------------------------------  -----------  --------------------------------
 *  NONE         free, cached, in a run that a       none         whoever has the page to itself
 *               bitmap records, or past the first
 *               page of LARGE or INTERNAL
 *  PAGE,        allocated singly with that hint;    references   a holder, by a swap; the last
 *  MOVABLE,     the fast path frees only these      minus one    holder, by a store inside its
 *  RECLAIMABLE                                                   gate; a move, in a pause
 *  FIXED        held singly, and never moved        as PAGE      a holder, by a swap
 *  STAYED       as MOVABLE, after a failed move     as PAGE      as FIXED; a move, in a pause
 *  RUN          the first page of a movable run     as PAGE      as STAYED
 *  TAIL         a later one, after mm_page_get      as PAGE      as MOVING
 *  MOVING       MOVABLE, STAYED or RUN, in a move   as PAGE      the detail: a holder, by a swap;
 *                                                                the use: under mm_runs_lock
 *  ABANDONED    empty, and kept by a move           none         that move, under mm_runs_lock
 *  HOLE         not given to the allocator yet      none         mm_add_memory, in a pause
 *  RESERVED     metadata                            none         nobody
 *  LARGE        the first page of a large object    none         its holder, by a swap
 *  INTERNAL     the first page of, say, a magazine  none         the CPU that uses it
 *  NAMED        in a slab of a named cache          geometry.h   the CPU that makes or destroys
 *  CLASS + i    in a slab of size class i           geometry.h   the slab
 *
 * A failed move ends without a pause, and the fast path's plain load would not see what the move
 * did to the page. So it leaves STAYED and not MOVABLE, and such a page is freed with a swap.
 */
enum mm_use {
    MM_USE_NONE,
    MM_USE_PAGE, /* these three are in the order of enum mm_mobility */
    MM_USE_MOVABLE,
    MM_USE_RECLAIMABLE,
    MM_USE_FIXED,
    MM_USE_STAYED,
    MM_USE_RUN,
    MM_USE_TAIL,
    MM_USE_MOVING,
    MM_USE_ABANDONED,
    MM_USE_HOLE,
    MM_USE_RESERVED,
    MM_USE_LARGE,
    MM_USE_INTERNAL,
    MM_USE_NAMED,
    MM_USE_CLASS,
};

#define MM_USE_BITS      8
#define MM_ONE_REFERENCE (1U << MM_USE_BITS)

struct mm_links {
    struct mm_page *next;
    struct mm_page *previous;
};

struct mm_page {
    struct sync_u32 state; /* stored by whoever holds the page; swapped while it is shared */
    uint8_t zone;          /* constant once the page is in a zone */
    uint8_t free_tag;      /* guarded by the zone lock; nonzero only at the ends of a free block */
    uint8_t class_slot;    /* mm_slab_class_slot on each page of a slab, else 0 */
    uint8_t cached_by;     /* of the first page of a cached run: see mm/pages/bins.h */
    union {
        struct {
            struct sync_u64 owner; /* while callers hold it by its state */
            struct mm_page *next;  /* while it is in a CPU's bin */
            size_t pages;          /* likewise, for the bins that hold several lengths */
        } single;
        struct mm_links list; /* a free buddy block; a partial slab */
        struct {
            struct mm_page *child[2];
            uint32_t pages;   /* also on the block's last page */
            uint32_t largest; /* of the blocks in this subtree */
        } fit;
        struct {
            struct mm_links list;
            struct sync_u32 word; /* first page only; see mm/objects/slab.h */
            uint32_t start;       /* on each page: the low bits of the first object's address */
        } slab;
        struct {
            size_t pages;
            size_t bytes; /* that the caller may use */
            size_t asked; /* the size of the last request for it */
        } large;          /* MM_USE_LARGE and MM_USE_INTERNAL */
    };
};

_Static_assert(sizeof(struct mm_page) == 32, "two descriptors to a cache line");

struct mm_run {
    struct mm_page *first;
    size_t pages;
};

typedef void mm_run_visitor(struct mm_run run, void *arg);

/* A visitor whose argument is a size_t. */
static inline void mm_sum_pages(struct mm_run run, void *sum)
{
    *(size_t *)sum += run.pages;
}

SYNC_INLINE unsigned mm_state_use(uint32_t state)
{
    return state & ((1U << MM_USE_BITS) - 1);
}

SYNC_INLINE unsigned mm_page_use(const struct mm_page *page)
{
    return mm_state_use(sync_load(&page->state));
}

/* Whether callers hold the page, and its state counts their references. */
static inline bool mm_use_is_counted(unsigned use)
{
    return use >= MM_USE_PAGE && use <= MM_USE_MOVING;
}

static inline bool mm_use_is_outside_zones(unsigned use)
{
    return use == MM_USE_HOLE || use == MM_USE_RESERVED;
}

static inline size_t mm_pages_for(size_t bytes)
{
    return bytes / MM_PAGE_SIZE + (bytes % MM_PAGE_SIZE != 0);
}

static inline void mm_list_push(struct mm_page **head, struct mm_page *page)
{
    page->list = (struct mm_links){.next = *head};
    if (*head != NULL)
        (*head)->list.previous = page;
    *head = page;
}

static inline void mm_list_remove(struct mm_page **head, const struct mm_page *page)
{
    const struct mm_links links = page->list;
    *(links.previous != NULL ? &links.previous->list.next : head) = links.next;
    if (links.next != NULL)
        links.next->list.previous = links.previous;
}

#endif
