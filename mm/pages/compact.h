/* Compaction: which windows of frames to empty, and where their pages go. */
#ifndef MM_PAGES_COMPACT_H
#define MM_PAGES_COMPACT_H

#include "mm/pages/move.h"

/*
 * From outside the gate: empties the cheapest window that would meet the need. If it returns true,
 * pass *window to mm_release_window.
 */
bool mm_make_room(const struct mm_need *need, struct mm_span *window, const void *site);

#endif
