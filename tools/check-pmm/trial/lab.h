/*
 * The border between the checker and lab.c. ucore's headers and the C library's cannot meet in one
 * file, so this one uses plain C types, and the checker never looks inside a struct Page.
 */
#ifndef CHECK_PMM_LAB_H
#define CHECK_PMM_LAB_H

/* These are the only names of the file under test that the linker still sees. */

unsigned long lab_descriptor_size(void);
/* Takes LAB_PAGES descriptors and as many pages, and marks them all reserved. */
void lab_boot(void *descriptors, void *memory);

/* Makes the nth manager current, and returns the name of its variable; NULL for the one after the
 * last. */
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

int lab_ref(const void *descriptor);
void lab_set_ref(void *descriptor, int count);

/* The checker's own page manager, for object allocators. It deals in descriptors. */
struct lab_supplier {
    void (*restrict_to)(void *base, unsigned long n);
    void *(*take)(unsigned long n);
    void (*give)(void *base, unsigned long n);
    unsigned long (*count)(void);
};

/* Puts it behind every manager that the file calls but does not define. */
void lab_connect_supplier(const struct lab_supplier *functions);
/* Makes it the current manager too. */
void lab_select_supplier(void);
/* Leaves a descriptor as the course's managers hand it out. */
void lab_reset_descriptor(void *descriptor, unsigned long property);

/* The object allocator of the file under test. pmm_objects.py writes these after that file. */
void lab_object_init(void);
void *lab_object_alloc(unsigned long size);
void lab_object_free(void *object, unsigned long size);

#endif
