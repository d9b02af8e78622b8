/*
 * A machine with four CPUs and a memory map of the test's choosing, around the address 4 GiB. Only
 * memory that the allocator has been given can be touched; any other access is a crash.
 */
#ifndef TESTS_HOST_OWN_MACHINE_H
#define TESTS_HOST_OWN_MACHINE_H

#include "tests/require.h"

#include <hartwood/stats.h>

#define OWN_CPUS   4
#define MIB_FRAMES ((uint64_t)256)
#define BORDER_PFN ((uint64_t)1 << 20) /* 4 GiB */
#define OWN_FRAMES (256 * MIB_FRAMES)
#define OWN_FIRST  (BORDER_PFN - OWN_FRAMES / 2)

struct mm_range frame_range(uint64_t first_pfn, uint64_t pages, unsigned node);

/* Forgets the last machine. `config` needs only its ranges; zones= and pcp= come from `options`. */
void own_start(struct mm_config config, const char *options);

/* Adds a range, which must be taken, and returns the pages that are free because of it. */
size_t own_add(struct mm_range range);

/* The same for any CPU, with no account of the pages. */
void own_add_unchecked(struct mm_range range);

struct mm_stats own_stats(void);
uint64_t pfn_of_address(const void *address);

/* With nothing allocated: every page of the zones can be had once, and all come back. */
void own_use_every_page(void);

#endif
