/* The tests that only the kernel can run. suite_run takes them after its own. */
#ifndef TESTS_KERNEL_TESTS_H
#define TESTS_KERNEL_TESTS_H

#include "tests/suite/suite.h"

#include <hartwood/mm.h>

/* A count that a leak of a page, a table or an object lowers. */
static inline size_t free_pages_after_drain(void)
{
    mm_drain();
    return mm_nr_free_pages();
}

void test_image_permissions(void);
void test_direct_map(void);
void test_map_protect_unmap(void);
void test_large_pages(void);
void test_bad_mappings(void);
void test_shootdown(void);
void test_tables_fail_nth(void);

void test_vmalloc(void);
void test_vmalloc_too_much(void);
void test_vmalloc_on_all_harts(void);
void test_vmalloc_fail_nth(void);

void test_stack_guards(void);
void test_offline_under_stress(void);
void test_nearest_node(void);
void test_write_every_page(void);

#endif
