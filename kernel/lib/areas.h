/*
 * What the monitor needs to show moves; the kernel and hartwood-sim each supply
 * it. An area is a row of movable pages. In the kernel it comes from vmalloc. The host has no page
 * tables to change, so there it is a table of pages under a lock.
 */
#ifndef KERNEL_LIB_AREAS_H
#define KERNEL_LIB_AREAS_H

#include <hartwood/mm.h>

struct hartwood_area;

struct hartwood_frame {
    uint64_t physical;
    bool is_huge; /* part of a 2 MiB mapping */
};

/* On any CPU, while pages move. Each page has one word, which the swap replaces and returns. */
struct hartwood_area *hartwood_area_alloc(size_t pages, unsigned mm_flags);
void hartwood_area_free(struct hartwood_area *area);
uint64_t hartwood_area_swap(struct hartwood_area *area, size_t page, uint64_t word);
struct hartwood_frame hartwood_area_frame(struct hartwood_area *area, size_t page);

/* As the `move` of struct mm_hooks. It refuses pages that belong to no area. */
bool hartwood_areas_move(struct mm_page *from, struct mm_page *to, size_t n);

/* Splits the 2 MiB mappings in the physical range [start, end) into pages that move one by one. */
void hartwood_areas_evacuate(uint64_t start, uint64_t end);

#endif
