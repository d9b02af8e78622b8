/* The direct map: all RAM at a fixed offset, but for the ranges marked no-map. */
#ifndef KERNEL_VM_DIRECT_MAP_H
#define KERNEL_VM_DIRECT_MAP_H

#include "kernel/discover/memmap.h"

/* Builds it in place of the early map. Its tables come off the top of a usable range. */
void direct_map_init(struct hartwood_memmap *memmap);

#endif
