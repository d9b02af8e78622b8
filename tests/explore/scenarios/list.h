/* The scenarios for mm/ and sync/, which run on both strong and weak memory. */
#ifndef TESTS_EXPLORE_SCENARIOS_LIST_H
#define TESTS_EXPLORE_SCENARIOS_LIST_H

#include "tests/explore/scenario.h"

/* clang-format off */
#define ALLOCATOR_SCENARIOS(X)                                                                     \
    X(remote_free) X(depot) X(slab_emptied) X(cache_destroyed)                                     \
    X(drain_fast_path) X(two_out_of_memory) X(cpu_offline) X(pause_again)                          \
    X(pauses_in_turn) X(interrupts)                                                                \
    X(zone_batches) X(page_references) X(reference_checked) X(last_holder)                         \
    X(first_references) X(double_free) X(second_free)                                              \
    X(claim_moves) X(compaction)                                                                   \
    X(run_freed) X(run_freed_whole) X(run_freed_by_two) X(run_parts)                               \
    X(late_reference) X(two_moves)                                                                 \
    X(escalation) X(last_resort)                                                                   \
    X(memory_added) X(placed_requests) X(batches) X(shrinker)                                      \
    X(shrink_hook) X(low_mark) X(reserve_edge) X(trim)                                             \
    X(hinted_block) X(lent_block) X(object_grows) X(zone_window) X(reserve_zones)                  \
    X(mixed) X(scarce)
/* clang-format on */

#define SCENARIO_DECLARATION(name) extern const struct scenario name;
#define SCENARIO_ENTRY(name)       &(name),

ALLOCATOR_SCENARIOS(SCENARIO_DECLARATION)

#endif
