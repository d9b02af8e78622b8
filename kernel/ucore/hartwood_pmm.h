/* Hartwood's policies as ucore page managers. Use one at a time; docs/porting.md shows how. */
#ifndef HARTWOOD_PMM_H
#define HARTWOOD_PMM_H

#include <pmm.h>

/* Settings. Change them here, in the lab's copy of this file. */

/* The name that the manager reports, which `make grade` looks for. The default is its own. */
/* #define HARTWOOD_PMM_NAME "best_fit_pmm_manager" */

/* 0 if the lab keeps its own kmalloc and kfree, which then get their pages from the manager. */
#ifndef HARTWOOD_KMALLOC
#define HARTWOOD_KMALLOC 1
#endif

/* 1 if the lab calls kfree(object, size). */
#ifndef HARTWOOD_KFREE_TAKES_SIZE
#define HARTWOOD_KFREE_TAKES_SIZE 0
#endif

/*
 * A request takes exactly n pages, and any run of allocated pages may be freed. init_memmap may be
 * called for up to 64 ranges, in any order, while nothing is allocated. The metadata comes out of
 * the ranges, so nr_free_pages starts a little below their sum. It gives back the empty
 * slabs before it counts, so a kmalloc and its kfree leave the count as it was.
 */
extern const struct pmm_manager hartwood_buddy_pmm_manager;
extern const struct pmm_manager hartwood_first_fit_pmm_manager;
extern const struct pmm_manager hartwood_best_fit_pmm_manager;

/*
 * For a check that needs memory to run out, as check_swap does. The first takes every page that is
 * free now, and the second gives those back. Pages that are freed in between can be allocated.
 */
void hartwood_hide_free_pages(void);
void hartwood_restore_free_pages(void);

#if HARTWOOD_KMALLOC
/* mm_kmalloc and mm_kfree of <hartwood/mm.h>, on the pages of the manager in use. */
void *kmalloc(size_t size);
#if HARTWOOD_KFREE_TAKES_SIZE
void kfree(void *object, size_t size);
#else
void kfree(void *object);
#endif
#endif

#endif
