/*
 * A holder of movable pages and runs, as a kernel's file cache would be, and its mover. Each page
 * has a slot, and a run has slots in a row. A lock guards the slots.
 */
#ifndef TESTS_EXPLORE_SCENARIOS_TABLE_H
#define TESTS_EXPLORE_SCENARIOS_TABLE_H

#include "tests/explore/scenario.h"

#define TABLE_SLOTS 16

extern struct table_mover {
    unsigned offers_to_refuse; /* a bit for each, in their order */
    bool sleeps;               /* before it takes the lock */
    bool ignores_references;   /* as if they were taken just after it had looked */

    unsigned offers, refusals;
    size_t moved_pages;
} table_mover;

/* For mm_hooks.move, and for mm_set_mover. */
bool table_move(struct mm_page *from, struct mm_page *to, size_t n, void *arg);
bool table_move_page(struct mm_page *from, struct mm_page *to, void *arg);

/* Both enter a new run with an owner word. The second, for `prepare`, takes it from the ballast. */
void table_allocate(unsigned slot, size_t n);
void table_claim(unsigned slot, size_t index, size_t n);

/* Pages of one run, or all of it. */
void table_free(unsigned slot, size_t n);

void table_change_owner(unsigned slot);

/* One extra reference at a time, to the page that is in the slot now. */
void table_get_reference(unsigned slot);
void table_put_reference(void);

/* Whether a page of the table lies among these places of machine_memory. */
bool table_has_any(size_t index, size_t n);

/* For `verify`: compares the statistics with the mover's counts, and frees all. */
void table_close(void);

#endif
