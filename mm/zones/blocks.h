/*
 * Hinted blocks. One page that never goes away spoils 2 MiB, so movable and reclaimable pages get
 * aligned 2 MiB blocks of their own. Such a block leaves the zone's policy until it is empty again.
 * Inside it the free map is all the state, and a run is the first aligned stretch of free bits.
 *
 * Pages that are born together tend to die together. So each CPU fills one block of each kind at a
 * time, out of the other CPUs' way. It then takes the fullest that has room, which leaves the
 * emptier ones to drain.
 *
 * All of this runs under the zone's lock.
 */
#ifndef MM_ZONES_BLOCKS_H
#define MM_ZONES_BLOCKS_H

#include "mm/frames/free_map.h"

/* Each kind has circular lists: by the eighths of a block that are free, and two more. */
#define MM_EIGHTHS      8
#define MM_FILLING_LIST MM_EIGHTHS
#define MM_FULL_LIST    (MM_EIGHTHS + 1)
#define MM_BLOCK_LISTS  (MM_EIGHTHS + 2)

#define MM_FILLERS 32 /* on a larger machine, CPUs share the blocks that they fill */

struct mm_blocks {
    struct mm_block_set {
        struct sync_u64 free_pages; /* a hint without the lock */
        size_t count, empty;        /* only lent blocks stay when they are empty */
        struct mm_huge *lists[MM_BLOCK_LISTS];
        struct mm_huge *filling[MM_FILLERS]; /* mm_huge.filler points back */
    } of[MM_BLOCK_KINDS];

    uint32_t stretches[MM_HUGE_PAGES + 1]; /* of free frames, by length; for the statistics */
};

static inline struct mm_span mm_block_span(const struct mm_huge *huge)
{
    return mm_span_of(huge->first, MM_HUGE_PAGES);
}

/* A block comes and goes with all of its frames free. */
void mm_blocks_adopt(struct mm_blocks *blocks, struct mm_span block, enum mm_block_kind kind);
void mm_blocks_dismiss(struct mm_blocks *blocks, struct mm_huge *huge);

/* The calling CPU fills this block from now on. */
void mm_blocks_fill(struct mm_blocks *blocks, struct mm_huge *huge);

/* Frames of one block. */
void mm_blocks_set_free(struct mm_blocks *blocks, struct mm_span span, bool free);

enum mm_choice {
    MM_FILL,    /* the block that the CPU fills, or the fullest of which an eighth is free */
    MM_ANY_GAP, /* the fullest, whoever fills it */
    MM_SEIZE,   /* the emptiest, which becomes MM_BLOCK_SEIZED */
};

/* Where a run should go, with up to `copies` - 1 more behind it. An empty span: nowhere. */
struct mm_span mm_blocks_choose(struct mm_blocks *blocks, enum mm_block_kind kind,
                                enum mm_choice choice, struct mm_fit fit, size_t copies);

void mm_blocks_visit(const struct mm_blocks *blocks,
                     void (*visit)(const struct mm_huge *huge, void *arg), void *arg);

/* NULL, or the invariant that is broken. */
const char *mm_blocks_check(const struct mm_blocks *blocks, unsigned zone);

#endif
