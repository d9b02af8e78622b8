/* The machine's memory, and a copy of all its state from which each schedule starts. */
#ifndef TESTS_EXPLORE_MACHINE_H
#define TESTS_EXPLORE_MACHINE_H

#include <hartwood/mm.h>

#define MACHINE_MAX_PAGES 1536
#define MACHINE_FIRST_PFN ((uint64_t)0x80000)

/* Static, in a program that is not relocated, so that a replay has the same addresses. */
extern char machine_memory[MACHINE_MAX_PAGES * MM_PAGE_SIZE];

/* Clears these pages, and gives all variables the values that they had when the program began. */
void machine_clear(size_t first_page, size_t pages);

/* These cover those pages, the CPUs' areas and the variables that machine.ld lists. */
void machine_save(void);
void machine_restore(void);

#endif
