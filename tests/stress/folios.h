/*
 * A file cache that all CPUs share. Each slot can hold a folio, which is a movable run of pages
 * that carries a pattern. Any CPU may use any slot at any time, but not in an interrupt handler.
 */
#ifndef TESTS_STRESS_FOLIOS_H
#define TESTS_STRESS_FOLIOS_H

#include "tests/stress/worker.h"

/*
 * Sets `hooks`, with the cache's own mover added. Folios are allocated with `flags` too.
 * False: there is no memory for the slots.
 */
bool folios_begin(size_t slots, unsigned flags, struct mm_hooks hooks);

/* Removes the hooks, compares the mover's counts with the statistics, and frees the cache. */
void folios_end(void);

/* Fills a random slot with up to `longest` pages, or checks its folio and may free some of it. */
void folios_use(struct worker *worker, size_t longest);

/* Where the folio of a random slot was just now; NULL if the slot is empty. */
const struct mm_page *folios_pick(struct worker *worker);

/* Frees folios that relieve the shortage, in the order of a clock's hand. Returns their pages. */
size_t folios_evict(const struct mm_shortage *shortage);

/* Whether runs have moved, and others were freed whole and in part during their moves. */
bool folios_saw_every_move(void);
void folios_print_moves(void);

#endif
