#ifndef TESTS_BUDDY_PMM_H
#define TESTS_BUDDY_PMM_H

#include <pmm.h>

#define ORDERS 16

extern const struct pmm_manager buddy_pmm_manager;

#endif
