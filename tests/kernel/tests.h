/* The tests that only the kernel can run. suite_run takes them after its own. */
#ifndef TESTS_KERNEL_TESTS_H
#define TESTS_KERNEL_TESTS_H

#include "kernel/vm/vmalloc.h"
#include "tests/suite/suite.h"

#include <hartwood/mm.h>

/* A count that a leak of a page, a table or an object lowers. */
static inline size_t free_pages_after_drain(void)
{
    mm_drain();
    return mm_nr_free_pages();
}

/* All zeros if nothing is mapped. */
static inline struct sv39_mapping mapping_at(const void *address)
{
    struct sv39_mapping mapping;
    return vm_lookup((uintptr_t)address, &mapping) ? mapping : (struct sv39_mapping){0};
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
void test_vmalloc_huge_pages(void);

#define HOTPLUG_TEST  "stress.hotplug"
#define HOTPLUG_BYTES ((uint64_t)4 << 20)

void test_compaction(void);
void test_evacuation(void);
void test_moves_under_other_harts(void);
void test_hotplug_under_stress(void);

void test_stack_guards(void);
void test_offline_under_stress(void);
void test_nearest_node(void);
void test_every_page_counted(void);
void test_write_every_page(void);

#endif
