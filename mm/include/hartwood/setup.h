/* Starting the allocator inside a kernel. Host programs call sim_start instead. */
#ifndef HARTWOOD_SETUP_H
#define HARTWOOD_SETUP_H

#include <hartwood/cpu.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MM_MAX_NODES          16
#define MM_MAX_ZONES_PER_NODE 8
#define MM_MAX_ADDED_RANGES   1024

enum mm_policy_id {
    MM_BUDDY,
    MM_FIRST_FIT,
    MM_BEST_FIT,
    MM_NEXT_FIT,
};

/* Physical addresses [start, end) that nothing else uses. They are rounded inward to pages. */
struct mm_range {
    uint64_t start;
    uint64_t end;
    unsigned node; /* below MM_MAX_NODES */
};

struct mm_zone_share {
    enum mm_policy_id policy;
    unsigned percent;
};

/* Start from all zeros: zero is the default of each optional field, in later releases too. */
struct mm_config {
    const struct mm_range *ranges; /* in any order, not overlapping */
    size_t range_count;
    uintptr_t direct_map_offset;         /* virtual minus physical address; 0 with the MMU off */
    struct hartwood_cpu_area *cpu_areas; /* one for each CPU; they must outlive the allocator */
    unsigned cpus;                       /* 1 to HARTWOOD_MAX_CPUS */

    /* Optional. The zones of each node in fallback order; the shares add up to 100.
     * The default is buddy 50, best-fit 25, first-fit 25. */
    const struct mm_zone_share *zones;
    unsigned zone_count;
    /* Optional. Without per-CPU page caches, placement is exactly the policy's, whatever the
     * flags: there is no grouping by mobility, and low memory does not go last. */
    bool no_page_caches;
    /* Optional. The node of each CPU; the default is 0. A node needs neither memory nor CPUs. */
    const uint8_t *cpu_nodes;
    /* Optional. distances[from][to], less is nearer; by default all other nodes are equally far. */
    const uint8_t (*distances)[MM_MAX_NODES];
    /* Optional. Random bits, without which anyone who knows an address can forge a free object. */
    uint64_t secret;
};

/*
 * Builds the allocator, taking its metadata from the ranges. Call it on one CPU while no other
 * uses mm/ or sync/. A later call forgets everything and starts afresh. Only cpu_areas is kept.
 * Cost: linear in the pages, and quadratic in the ranges. Returns NULL, or a sentence that says
 * what is wrong with `config`.
 */
const char *mm_init(const struct mm_config *config);

/*
 * Adds memory at any time after mm_init, on any node, while other CPUs allocate. It must be
 * writable through the direct map. Its metadata comes out of its own first pages, and the rest goes
 * to the node's zones by their shares; a new node's zones are numbered after all others.
 * Cost: a pause linear in its pages. Returns NULL, or a sentence that says what is wrong, and then
 * nothing has changed: it overlaps known memory, is too small for its metadata, or comes after
 * MM_MAX_ADDED_RANGES others.
 */
const char *mm_add_memory(const struct mm_range *range);

/* Such as "buddy" or "first-fit". The ids count up from 0; NULL for any value past the last. */
const char *mm_policy_name(enum mm_policy_id policy);

#ifdef __cplusplus
}
#endif

#endif
