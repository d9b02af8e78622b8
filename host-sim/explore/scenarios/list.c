#include "host-sim/explore/scenario.h"

extern const struct scenario remote_free, depot, slab_emptied, cache_destroyed;
extern const struct scenario drain_fast_path, two_out_of_memory, cpu_offline, pause_again,
    interrupts;
extern const struct scenario zone_batches, page_references;
extern const struct scenario mixed, scarce;

const struct scenario *const scenarios[] = {
    &remote_free,     &depot,
    &slab_emptied,    &cache_destroyed,
    &drain_fast_path, &two_out_of_memory,
    &cpu_offline,     &pause_again,
    &interrupts,      &zone_batches,
    &page_references, &mixed,
    &scarce,          NULL,
};
