/*
 * The border between the checker and lab.c. ucore's headers and the C library's cannot meet in one
 * file, so this one uses plain C types, and the checker never looks inside a struct Page.
 */
#ifndef CHECK_PMM_LAB_H
#define CHECK_PMM_LAB_H

#define LAB_PAGES     32768UL
#define LAB_PAGE_SIZE 4096UL

/* These are the only names of the file under test that the linker still sees. */

unsigned long lab_descriptor_size(void);
/* Takes LAB_PAGES descriptors and as many pages, and marks them all reserved. */
void lab_boot(void *descriptors, void *memory);

/* Makes the nth manager current, and returns the name of its variable; NULL past the last. */
const char *lab_select(unsigned n);
const char *lab_name(void);
/* The first of the manager's functions that is NULL, or NULL. */
const char *lab_missing_function(void);

void lab_init(void);
void lab_init_memmap(void *base, unsigned long n);
void *lab_alloc(unsigned long n);
void lab_free(void *base, unsigned long n);
unsigned long lab_count(void);
void lab_check(void);

#endif
