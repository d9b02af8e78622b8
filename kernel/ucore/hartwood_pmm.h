/* Hartwood's policies as ucore page managers. Use one at a time; docs/porting.md shows how. */
#ifndef HARTWOOD_PMM_H
#define HARTWOOD_PMM_H

#include <pmm.h>

/*
 * A request takes exactly n pages, and any run of allocated pages may be freed. init_memmap may be
 * called for up to 64 ranges, in any order, while nothing is allocated. The metadata comes out of
 * the ranges, so nr_free_pages starts a little below their sum.
 */
extern const struct pmm_manager hartwood_buddy_pmm_manager;
extern const struct pmm_manager hartwood_first_fit_pmm_manager;
extern const struct pmm_manager hartwood_best_fit_pmm_manager;

/* mm_kmalloc and mm_kfree of <hartwood/mm.h>, on the pages of the manager in use. */
void *kmalloc(size_t size);
void kfree(void *object);

#endif
