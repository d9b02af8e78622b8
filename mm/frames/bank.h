/*
 * Banks map frames to descriptors. A bank is a range of one node's memory with only small holes,
 * and has one array of descriptors, which lies inside it. So descriptors compare as their frames
 * do, neighbours within a bank are page - 1 and page + 1, and the space between banks costs
 * nothing. A bank never changes or goes away, and no free run spans two.
 */
#ifndef MM_FRAMES_BANK_H
#define MM_FRAMES_BANK_H

#include "mm/frames/descriptor.h"

#define MM_WORD_FRAMES 64 /* a word of the free map has a bit for each */
#define MM_BLOCK_WORDS (MM_BLOCK_PAGES / MM_WORD_FRAMES)
#define MM_ALL_BITS    (~(uint64_t)0)
#define MM_MIXED_ZONES 0xffffU

/* Who places runs in a block. mm/zones/blocks.h explains all but the first. */
enum mm_block_kind {
    MM_KIND_POLICY,
    MM_KIND_MOVABLE,
    MM_KIND_RECLAIMABLE,
    MM_KIND_SEIZED, /* one of those two, until less mobile pages found no other place */
    MM_KIND_LENT,   /* see mm_keep_movable */
    MM_BLOCK_KINDS,
};

/* The record of one aligned 2 MiB block, whatever it holds. */
struct mm_block {
    struct sync_u32 rating; /* see mm/pages/compact.c */
    uint16_t zone;          /* that of all its frames, or MM_MIXED_ZONES; changed in a pause */

    /* The zone's lock guards the rest. Without it, the atomic ones may be out of date. */
    uint16_t list; /* this, first, next and previous: see mm/zones/blocks.h */
    struct sync_u32 kind;
    struct sync_u32 free_pages;
    struct sync_u64 free_map[MM_BLOCK_WORDS];
    struct mm_page *first;
    struct mm_block *next, *previous;
};

struct mm_page_history;

struct mm_bank {
    uint64_t first_pfn;
    size_t count;
    struct mm_page *pages;
    struct mm_block *blocks;
    struct mm_page_history *history; /* debug builds */
};

/* In address order. Adding memory publishes a new table, so readers need no lock. */
struct mm_bank_table {
    size_t count;
    const struct mm_bank *bank[];
};

struct mm_banks {
    struct mm_bank largest; /* a copy, to spare most lookups the table; constant after mm_init */
    struct sync_u64 table;
    uintptr_t direct_map_offset;
};

/* The live allocator's, which mm_init built. Tests build lone zones with banks of their own. */
extern struct mm_banks mm_banks;

static inline const struct mm_bank_table *mm_bank_table(const struct mm_banks *banks)
{
    /* Pairs with the release in mm_add_memory. */
    return (const struct mm_bank_table *)(uintptr_t)sync_load_acquire64(&banks->table);
}

static inline bool mm_bank_has_pfn(const struct mm_bank *bank, uint64_t pfn)
{
    return pfn - bank->first_pfn < bank->count;
}

static inline bool mm_bank_has_page(const struct mm_bank *bank, const struct mm_page *page)
{
    const uintptr_t offset = (uintptr_t)page - (uintptr_t)bank->pages;
    return offset % sizeof(*page) == 0 && offset / sizeof(*page) < bank->count;
}

const struct mm_bank *mm_search_banks_by_pfn(const struct mm_banks *banks, uint64_t pfn);
const struct mm_bank *mm_search_banks_by_page(const struct mm_banks *banks,
                                              const struct mm_page *page);

/* NULL if no bank covers the frame. */
static inline const struct mm_bank *mm_bank_of_pfn(const struct mm_banks *banks, uint64_t pfn)
{
    return mm_bank_has_pfn(&banks->largest, pfn) ? &banks->largest
                                                 : mm_search_banks_by_pfn(banks, pfn);
}

/* NULL if `page` is not a descriptor. */
static inline const struct mm_bank *mm_bank_of_page(const struct mm_banks *banks,
                                                    const struct mm_page *page)
{
    return mm_bank_has_page(&banks->largest, page) ? &banks->largest
                                                   : mm_search_banks_by_page(banks, page);
}

_Noreturn void mm_not_a_descriptor(const struct mm_page *page);

/* The live bank of a descriptor that a caller passed; panics if it is not one. */
static inline const struct mm_bank *mm_bank_of(const struct mm_page *page)
{
    const struct mm_bank *const bank = mm_bank_of_page(&mm_banks, page);
    if (SYNC_UNLIKELY(bank == NULL))
        mm_not_a_descriptor(page);
    return bank;
}

static inline uint64_t mm_bank_end(const struct mm_bank *bank)
{
    return bank->first_pfn + bank->count;
}

static inline uint64_t mm_bank_pfn(const struct mm_bank *bank, const struct mm_page *page)
{
    return bank->first_pfn + (uint64_t)(page - bank->pages);
}

/* These two take a frame of the bank; the second, any frame of a 2 MiB block that it touches. */
static inline struct mm_page *mm_bank_page(const struct mm_bank *bank, uint64_t pfn)
{
    return &bank->pages[pfn - bank->first_pfn];
}

static inline struct mm_block *mm_block_at(const struct mm_bank *bank, uint64_t pfn)
{
    return &bank->blocks[pfn / MM_BLOCK_PAGES - bank->first_pfn / MM_BLOCK_PAGES];
}

static inline void *mm_pfn_address(const struct mm_banks *banks, uint64_t pfn)
{
    return (void *)((uintptr_t)(pfn << MM_PAGE_SHIFT) + banks->direct_map_offset);
}

/* Frames [pfn, end) of one bank. */
struct mm_span {
    const struct mm_bank *bank;
    uint64_t pfn, end;
};

static inline struct mm_span mm_span_in(const struct mm_bank *bank, struct mm_run run)
{
    const uint64_t pfn = mm_bank_pfn(bank, run.first);
    return (struct mm_span){bank, pfn, pfn + run.pages};
}

/* The lowest frames of that range that a live bank has; all zeros if there are none. */
struct mm_span mm_first_overlap(uint64_t pfn, uint64_t end);

/* For the live allocator. */
static inline struct mm_span mm_span_of(const struct mm_page *first, size_t n)
{
    const struct mm_bank *const bank = mm_bank_of(first);
    return (struct mm_span){bank, mm_bank_pfn(bank, first), mm_bank_pfn(bank, first) + n};
}

static inline struct mm_run mm_run_of(struct mm_span span)
{
    return (struct mm_run){mm_bank_page(span.bank, span.pfn), span.end - span.pfn};
}

static inline uint64_t mm_block_end(uint64_t pfn)
{
    return (pfn | (MM_BLOCK_PAGES - 1)) + 1;
}

/* The span's leading frames that lie in one block. */
static inline struct mm_span mm_cut_at_block(struct mm_span span)
{
    return (struct mm_span){span.bank, span.pfn, min_size(span.end, mm_block_end(span.pfn))};
}

/* Moves on to the frames of the next 2 MiB block, in any live bank. False after the last. */
static inline bool mm_next_block(struct mm_span *block)
{
    if (block->bank != NULL && block->end < mm_bank_end(block->bank))
        *block = (struct mm_span){block->bank, block->end, mm_bank_end(block->bank)};
    else
        *block = mm_first_overlap(block->end, UINT64_MAX);
    *block = mm_cut_at_block(*block);
    return block->bank != NULL;
}

static inline enum mm_block_kind mm_kind_at(const struct mm_bank *bank, uint64_t pfn)
{
    return (enum mm_block_kind)sync_load(&mm_block_at(bank, pfn)->kind);
}

/* The mobility of its pages. By the order of the enums, SEIZED is unmovable and LENT is movable. */
static inline unsigned mm_kind_mobility(enum mm_block_kind kind)
{
    return kind < MM_HINTS ? kind : kind - MM_HINTS;
}

#endif
