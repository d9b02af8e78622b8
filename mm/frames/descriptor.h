/*
 * The page descriptor. Whoever has a page owns its union: the zone's policy while the page is free,
 * the slab layer while it holds objects. Locks and gates order each change of hands.
 */
#ifndef MM_FRAMES_DESCRIPTOR_H
#define MM_FRAMES_DESCRIPTOR_H

#include "sync/atomic.h"
#include "sync/print.h"

#include <hartwood/mm.h>

#define MM_BLOCK_PAGES 512 /* 2 MiB */
#define MM_HINTS       3   /* unmovable, movable and reclaimable, as in enum mm_mobility */

/* Checked in debug builds, and with HARTWOOD_ASSERTS, which the sanitizers and the explorer set. */
#ifndef HARTWOOD_ASSERTS
#define HARTWOOD_ASSERTS HARTWOOD_DEBUG
#endif
#define MM_ASSERT(condition)                                                                       \
    (HARTWOOD_ASSERTS && !(condition)                                                              \
         ? sync_panic("mm: broken invariant in %s: %s", __func__, #condition)                      \
         : (void)0)

/*
 * mm_page.state is a use in its low byte, and a detail above it. holder.h explains the packed and
 * the counted uses, which are those of the pages that callers hold.
 *
 *  use          the page is                          detail      who may change the state
 *  -----------  -----------------------------------  ----------  ---------------------------------
 *  NONE         free, cached, or past the first      none        whoever has the page to itself
 *               page of a packed, LARGE or WON run
 *  UNMOVABLE,   packed: the first page of a run      pages       a holder, by a swap; the holder
 *  MOVABLE,     that was allocated with that hint    minus one   of a single page, also by a store
 *  RECLAIMABLE                                                   inside its gate
 *  FIXED        counted, and never moved             references  a holder, by a swap. A move sets
 *  SINGLE       counted, movable, allocated singly   minus one   MM_MOVING in a pause, and clears
 *  HEAD, TAIL   counted: the first page of a                     it by a swap.
 *               movable run, and the others
 *  ABANDONED    empty, and kept by a move            none        that move
 *  WON          the first page that a move has won   none        that move
 *  CHECKED      free, and mm_check has met it        none        mm_check, in a pause
 *  HOLE         not given to the allocator yet       none        mm_add_memory, in a pause
 *  RESERVED     metadata                             none        nobody
 *  LARGE        the first page of a large object     none        its holder, by a swap
 *  INTERNAL     a magazine, or in a named cache's    none        the CPU that takes it or gives it
 *               record                                           back
 *  NAMED        in a slab of a named cache           geometry.h  the CPU that makes or destroys
 *  CLASS + i    in a slab of size class i            geometry.h  the slab
 */
enum mm_use {
    MM_USE_NONE,
    MM_USE_UNMOVABLE, /* these three are in the order of enum mm_mobility */
    MM_USE_MOVABLE,
    MM_USE_RECLAIMABLE,
    MM_USE_FIXED,
    MM_USE_SINGLE,
    MM_USE_HEAD,
    MM_USE_TAIL,
    MM_USE_ABANDONED,
    MM_USE_WON,
    MM_USE_CHECKED,
    MM_USE_HOLE,
    MM_USE_RESERVED,
    MM_USE_LARGE,
    MM_USE_INTERNAL,
    MM_USE_NAMED,
    MM_USE_CLASS,
};

#define MM_USE_MASK     0x3fU
#define MM_NO_FAST_FREE 0x40U /* beside a packed use: its free takes the general path */
#define MM_MOVING       0x80U /* beside a counted use: a move waits for the page */
#define MM_DETAIL_SHIFT 8

struct mm_links {
    struct mm_page *next;
    struct mm_page *previous;
};

struct mm_page {
    struct sync_u32 state;
    uint8_t zone;        /* constant once the page is in a zone */
    uint8_t free_tag;    /* guarded by the zone's lock; nonzero only at the ends of a chunk */
    uint8_t class_index; /* on each page of a slab, mm_slab_class_index; else 0 */
    uint8_t cached_by;   /* of the first page of a cached run: see mm/pages/bins.h */
    union {
        struct sync_u64 owner; /* a packed or counted page */
        struct {
            void **slots; /* of a magazine */
            struct mm_page *next;
            size_t items;
        } cached;             /* see stock.h */
        struct mm_links list; /* a buddy's chunk; a partial slab */
        struct {
            struct mm_page *child[2];
            uint32_t pages;   /* also on the chunk's last page */
            uint32_t largest; /* of the chunks in this subtree */
        } fit;
        struct {
            struct mm_links list;
            struct sync_u32 word; /* first page only; see mm/objects/geometry.h */
            uint32_t start;       /* on each page: the low bits of the first object's address */
        } slab;
        struct {
            size_t pages; /* MM_USE_WON has this one too */
            size_t bytes; /* that the caller may use */
            size_t asked; /* the size of the last request for it */
        } large;
    };
};

_Static_assert(sizeof(struct mm_page) == 32, "two descriptors to a cache line");

struct mm_run {
    struct mm_page *first;
    size_t pages;
};

typedef void mm_run_visitor(struct mm_run run, void *arg);

SYNC_INLINE unsigned mm_state_use(uint32_t state)
{
    return state & MM_USE_MASK;
}

SYNC_INLINE unsigned mm_page_use(const struct mm_page *page)
{
    return mm_state_use(sync_load(&page->state));
}

static inline bool mm_use_is_outside_zones(unsigned use)
{
    return use == MM_USE_HOLE || use == MM_USE_RESERVED;
}

/* For pages that no other CPU can reach. */
static inline void mm_set_states(struct mm_run run, uint32_t state)
{
    for (size_t i = 0; i < run.pages; i++)
        sync_store(&run.first[i].state, state);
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
