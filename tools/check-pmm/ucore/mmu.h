/* The page size. */
#ifndef UCORE_MMU_H
#define UCORE_MMU_H

#include <defs.h>

#define PGSHIFT      12
#define PGSIZE       4096
#define PPN(address) ((uintptr_t)(address) >> PGSHIFT)

#endif
