/*
 * The page descriptor. Whoever holds a page owns its union: the zone's policy while the page is
 * free, the slab layer while it holds objects. Locks and gates order each change of hands.
 */
#ifndef MM_FRAMES_DESCRIPTOR_H
#define MM_FRAMES_DESCRIPTOR_H

#include "sync/atomic.h"

#include <hartwood/mm.h>

#define MM_HUGE_PAGES 512 /* 2 MiB */

/* The low byte of mm_page.state. The rest of the word is the detail named here. */
enum mm_use {
    MM_USE_NONE, /* free, cached, in a caller's run (see holder.h) or past a LARGE page */
    /* Held by callers on its own; detail: references minus one. In the order of mm_mobility. */
    MM_USE_PAGE,
    MM_USE_MOVABLE,
    MM_USE_RECLAIMABLE,
    MM_USE_MOVING,    /* likewise, and chosen for a move; see mm/pages/move.h */
    MM_USE_ABANDONED, /* freed while it was MOVING; the move will give it back */
    MM_USE_SPARE,     /* the first page of a run that a CPU keeps; detail: that CPU */
    MM_USE_HOLE,      /* never given to the allocator, though mm_add_memory may do so */
    MM_USE_RESERVED,  /* metadata */
    MM_USE_LARGE,     /* the first page of a large kmalloc object */
    MM_USE_INTERNAL,  /* the first page of a magazine, of a depot or of a named cache's header */
    MM_USE_NAMED,     /* a slab of a named cache; detail: see mm/objects/geometry.h */
    MM_USE_CLASS,     /* a slab of size class 0, and so on for the others; detail: as NAMED */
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
    uint8_t cached_by;     /* of a single page in a CPU's cache: see mm/pages/pcp.h */
    union {
        struct {
            struct sync_u64 owner;
            struct mm_page *twin; /* where it goes while it is MOVING, or NULL */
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
            struct mm_links list;
            uint32_t pages, bin;
        } spare;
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

static inline bool mm_use_is_single(unsigned use)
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
