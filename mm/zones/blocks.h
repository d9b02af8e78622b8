/*
 * Hinted blocks. One page that never goes away spoils 2 MiB, so movable and reclaimable pages get
 * blocks of their own. Such a block leaves the zone's policy until it is empty again. Inside it the
 * free map is all the state, and a run is the first aligned stretch of free bits.
 *
 * Pages that are born together tend to die together. So each CPU fills one block of each kind at a
 * time, out of the other CPUs' way. It then takes the fullest that has room, which leaves the
 * emptier ones to drain.
 *
 * All of this runs under the zone's lock.
 */
#ifndef MM_ZONES_BLOCKS_H
#define MM_ZONES_BLOCKS_H

#include "mm/frames/cpu.h"
#include "mm/frames/free_map.h"

/*
 * The blocks of one kind are on circular lists. Lists 0 to 7 go by the eighths of a block that are
 * free, and the next has the full blocks. Each of the others has the block that one CPU fills.
 */
#define MM_EIGHTHS     8
#define MM_FULL_LIST   MM_EIGHTHS
#define MM_FILLERS     16 /* on a larger machine, CPUs share the blocks that they fill */
#define MM_BLOCK_LISTS (MM_FULL_LIST + 1 + MM_FILLERS)

struct mm_blocks {
    struct mm_block_set {
        struct sync_u32
            listed;          /* a bit for each list that has a block; also read without the lock */
        size_t count, empty; /* only lent blocks stay when they are empty */
        struct mm_block *lists[MM_BLOCK_LISTS];
    } of[MM_BLOCK_KINDS];

    /* For the statistics: how many stretches of each length the words of the free map have. */
    uint32_t stretches[MM_WORD_FRAMES + 1];
};

static inline struct mm_span mm_block_span(const struct mm_block *block)
{
    return mm_span_of(block->first, MM_BLOCK_PAGES);
}

/* Which block of a kind a run goes to. */
enum mm_choice {
    MM_FILL,    /* the one that the CPU fills, or else the fullest of which an eighth is free */
    MM_FRESH,   /* a new one from the policy, which the CPU then fills */
    MM_ANY_GAP, /* the fullest, whoever fills it */
    MM_SEIZE,   /* the emptiest, which becomes MM_KIND_SEIZED */
};

/* A bit for each list that has a block to choose. Without the lock, it may be out of date. */
uint32_t mm_blocks_on_offer(const struct mm_blocks *blocks, enum mm_block_kind kind,
                            enum mm_choice choice);

/* Takes 1 to `runs` runs in a row. All zeros: no such block has room. */
struct mm_span mm_blocks_take(struct mm_blocks *blocks, enum mm_block_kind kind,
                              enum mm_choice choice, struct mm_shape shape, size_t runs);

/* For n frames of the block. Returns true if the block is now empty, and is the policy's again. */
bool mm_blocks_set_free(struct mm_blocks *blocks, struct mm_block *block, uint64_t pfn, size_t n,
                        bool free);

/* A block comes with all of its frames free. The calling CPU fills it, unless it is lent. */
void mm_blocks_adopt(struct mm_blocks *blocks, struct mm_span span, enum mm_block_kind kind);

/* NULL, or the invariant that is broken. */
const char *mm_blocks_check(const struct mm_blocks *blocks, unsigned zone);

#endif
