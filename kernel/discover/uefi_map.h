/* The memory map that UEFI's GetMemoryMap returns, as a provider for kernel/discover/memmap.h. */
#ifndef KERNEL_DISCOVER_UEFI_MAP_H
#define KERNEL_DISCOVER_UEFI_MAP_H

#include "kernel/discover/memmap.h"

/*
 * Call it after hartwood_read_tree. The firmware's memory replaces the tree's, which only lends it
 * its NUMA nodes; the tree's reservations stay. What the firmware keeps after ExitBootServices is
 * reserved. Loader and boot-services memory counts as free, so the caller must reserve the kernel,
 * the tree and whatever else it still needs. The descriptors may lie at any alignment, and are not
 * needed afterwards.
 */
const char *hartwood_read_uefi_map(struct hartwood_memmap *map, const void *descriptors,
                                   size_t size, size_t descriptor_size);

#endif
