/*
 * Debug builds: poison in free pages, and the red zone of large objects. In other builds these
 * calls do nothing, so their callers need not ask which build it is.
 */
#ifndef MM_PAGES_POISON_H
#define MM_PAGES_POISON_H

#include "mm/frames/misuse.h"

#define MM_RED_ZONE      (HARTWOOD_DEBUG ? 32U : 0U) /* bytes, at least */
#define MM_RED_ZONE_BYTE 0xbb
#define MM_POISON_BYTE   0x6b

/* From outside the gate: whether mm_fail_nth has chosen this request. */
bool mm_debug_should_fail(void);

/* Fills hidden bytes, or finds the first that is not `value`. They stay hidden. */
void mm_debug_fill(void *start, size_t size, uint8_t value);
bool mm_debug_find_damage(struct mm_report *report, const char *mistake, const char *owner,
                          const void *base, const void *start, size_t size, uint8_t value);

/* Each mm_debug_*_is_damaged adds the damage and the history to `report` when it returns true. */

void mm_debug_pages_taken(struct mm_run run);
void mm_debug_pages_given(struct mm_run run);
bool mm_debug_free_page_is_damaged(const struct mm_page *page, struct mm_report *report);

void mm_debug_page_moves(const struct mm_page *from, const struct mm_page *to, size_t n);

/* The first lays the red zone behind large.asked. The second verifies it, and lifts it. */
void mm_debug_large_taken(struct mm_page *first);
void mm_debug_large_given(struct mm_page *first);
bool mm_debug_large_is_damaged(const struct mm_page *first, struct mm_report *report);

#endif
