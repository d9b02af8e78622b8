/* How the caller's ranges group into banks, and where each bank's metadata goes. */
#ifndef MM_WHOLE_LAYOUT_H
#define MM_WHOLE_LAYOUT_H

#include "mm/frames/bank.h"

#include <hartwood/setup.h>

/* Whole frames [first, end) of ranges that touch and share a node. */
struct mm_extent {
    uint64_t first, end;
    unsigned node;
};

/* The next extent by address; *cursor starts at 0. False when there are no more. */
bool mm_next_extent(const struct mm_config *config, size_t *cursor, struct mm_extent *extent);

struct mm_bank_plan {
    struct mm_extent span;    /* holes included */
    struct mm_extent largest; /* its metadata goes at the start of this extent */
    size_t metadata_pages;
};

/* As mm_next_extent, for the extents that make up one bank. */
bool mm_next_bank(const struct mm_config *config, size_t *cursor, struct mm_bank_plan *plan);

/* The plan for a bank of just one extent. */
struct mm_bank_plan mm_plan_bank(struct mm_extent extent);

struct mm_bank mm_bank_of_plan(const struct mm_bank_plan *plan);

/* Writes the bank's metadata. Every other page is a hole, until mm_deal gives it to a zone. */
void mm_prepare_bank(const struct mm_bank_plan *plan);

/* It leaves mm_machine.metadata_bytes to the caller. */
void mm_reserve(struct mm_span span);

#endif
