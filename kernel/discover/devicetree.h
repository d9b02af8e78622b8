/*
 * What the device tree says about the machine. The blob may lie at any alignment and is never
 * written. Errors are those of kernel/discover/memmap.h: NULL, or a sentence kept in the map.
 */
#ifndef KERNEL_DISCOVER_DEVICETREE_H
#define KERNEL_DISCOVER_DEVICETREE_H

#include "kernel/discover/fdt.h"

#define HARTWOOD_TREE_MAX_HARTS 1024

struct hartwood_hart {
    uint64_t id;
    const char *skipped; /* why it cannot run the kernel, such as "disabled"; NULL if it can */
    uint8_t node;
    bool sstc; /* has the stimecmp register */
};

struct hartwood_board {
    size_t tree_size;     /* bytes */
    char model[64];       /* printable ASCII; may be empty */
    const char *bootargs; /* points into the blob, or is "" */
    uint64_t secret;      /* a hash of /chosen/rng-seed; 0 if there is none */
    uint64_t timebase;    /* ticks a second; 0 if the tree does not say */
    struct hartwood_hart harts[HARTWOOD_TREE_MAX_HARTS]; /* sorted by id; there may be none */
    size_t hart_count;
    uint8_t distances[MM_MAX_NODES][MM_MAX_NODES]; /* for mm_config; by default 10 and 20 */
};

/*
 * Checks the whole tree, fills `board`, and adds to `map` the memory nodes, the /memreserve/
 * entries, the children of /reserved-memory, the initrd, and all that is outside
 * linux,usable-memory-range. A tree without memory is no error here.
 * It reads at most `available` bytes: pass SIZE_MAX to trust the header. The tree's own place,
 * board->tree_size bytes, is for the caller to reserve.
 */
const char *hartwood_read_tree(struct hartwood_board *board, struct hartwood_memmap *map,
                               const void *blob, size_t available);

/*
 * Before probing [start, end) for RAM: adds a no-map reservation for each device's registers and
 * each bus window (PCI, say) that touch it, at the addresses that the CPU sees. Disabled devices
 * and disabled memory count too. The probe then only has to ask hartwood_memmap_reservation.
 */
const char *hartwood_reserve_devices(struct hartwood_memmap *map, const void *blob,
                                     size_t available, uint64_t start, uint64_t end);

/* Prints a line for each hart, with the reason if it is skipped. */
void hartwood_print_harts(const struct hartwood_board *board);

#endif
