/*
 * The physical memory map. Providers (the device tree, UEFI, the probe, the kernel itself) add
 * memory and reservations in any order, overlapping or not; hartwood_memmap_finish works out what
 * is left. Nothing here allocates or locks: one CPU fills a static map that starts as all zeros.
 *
 * Each call that can fail returns NULL, or a sentence that names the cause. The sentence is kept
 * in the map, and the first failure sticks: later calls repeat it, so no reservation is ever lost
 * unnoticed and it is enough to check hartwood_memmap_finish.
 */
#ifndef KERNEL_DISCOVER_MEMMAP_H
#define KERNEL_DISCOVER_MEMMAP_H

#include "sync/print.h"

#include <hartwood/setup.h>

#define HARTWOOD_MAX_REGIONS 1024 /* of memory, and as many reservations */

/* Reservations that the boot log shows as any other, but that hartwood_memmap_finish tells apart.
 */
enum hartwood_claim {
    HARTWOOD_FIRM,
    HARTWOOD_IF_MEMORY, /* dropped with a warning unless all of it is memory */
    HARTWOOD_NOT_OURS,  /* no-map, and no part of this machine: mem= does not count it */
};

/* The bytes [start, end), exactly as the provider gave them. */
struct hartwood_region {
    uint64_t start, end;
    uint8_t node;              /* memory only */
    bool no_map;               /* reservations only: must not even be mapped */
    enum hartwood_claim claim; /* likewise */
    char name[62]; /* where memory came from, or what holds a reservation; printable ASCII */
};

struct hartwood_memmap {
    struct hartwood_region memory[HARTWOOD_MAX_REGIONS];   /* sorted by start */
    struct hartwood_region reserved[HARTWOOD_MAX_REGIONS]; /* sorted by start */
    size_t memory_count, reserved_count;

    /* Set by hartwood_memmap_finish: whole pages, sorted, neighbours on one node merged. */
    struct mm_range usable[2 * HARTWOOD_MAX_REGIONS];   /* under the cap, less all reservations */
    struct mm_range mappable[2 * HARTWOOD_MAX_REGIONS]; /* all memory, less the no-map ones */
    size_t usable_count, mappable_count;
    uint64_t capped_at; /* the address from which mem= leaves memory unused, or 0 */

    char warning[256]; /* of something that was ignored; the latest one */
    char error[256];
};

/* Both copy the name and ignore a size of 0. Memory that adjoins a range of its name joins it. */
const char *hartwood_memmap_add(struct hartwood_memmap *map, uint64_t start, uint64_t size,
                                unsigned node, const char *source);
const char *hartwood_memmap_reserve(struct hartwood_memmap *map, uint64_t start, uint64_t size,
                                    bool no_map, const char *holder);

/* The same for the other kinds of claim, by their bounds. */
const char *hartwood_memmap_claim(struct hartwood_memmap *map, uint64_t start, uint64_t end,
                                  enum hartwood_claim claim, const char *holder);

/* The first reservation that touches [start, end), or NULL. */
const struct hartwood_region *hartwood_memmap_reservation(const struct hartwood_memmap *map,
                                                          uint64_t start, uint64_t end);

/*
 * Fills `usable` and `mappable`; call it again after adding more. A nonzero `cap` (mem=) keeps only
 * the lowest `cap` bytes of memory, reserved ones included, as if the machine had no more.
 * Fails if there is no memory, if none is left, or if two nodes claim the same address.
 */
const char *hartwood_memmap_finish(struct hartwood_memmap *map, uint64_t cap);

/* After that: the largest usable range, which a caller may shorten to keep some for itself. */
struct mm_range *hartwood_memmap_largest(struct hartwood_memmap *map);

/* Likewise: the first run of whole pages in [start, end) that is unreserved memory, whatever mem=
 * says. */
bool hartwood_memmap_next_unreserved(const struct hartwood_memmap *map, uint64_t start,
                                     uint64_t end, struct mm_range *run);

/* Ends the reservation of that holder and start, if there is one. `usable` stays as it is. */
void hartwood_memmap_unreserve(struct hartwood_memmap *map, uint64_t start, const char *holder);

/* Prints the `memory`, `reserved` and `usable` lines, and the warning. */
void hartwood_memmap_print(const struct hartwood_memmap *map);

/* For providers: records a failure, unless there is one already, and returns map->error. */
SYNC_PRINTF(2)
const char *hartwood_memmap_fail(struct hartwood_memmap *map, const char *format, ...);

SYNC_PRINTF(2) void hartwood_memmap_warn(struct hartwood_memmap *map, const char *format, ...);

#endif
