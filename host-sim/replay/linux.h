/* Where Linux itself put the pages, as far as the trace's frame numbers tell. */
#ifndef HOST_SIM_REPLAY_LINUX_H
#define HOST_SIM_REPLAY_LINUX_H

#include "host-sim/replay/run.h"

/*
 * Fills in the peak, the free pages and the frames of an empty run. Returns how many pages the
 * trace mentions; if none, the run stays empty. If they are fewer than `total_pages`, the
 * difference counts as free, so that the figures can be compared with those of such a machine.
 */
uint64_t run_as_linux(struct run *run, const struct trace *trace, uint64_t total_pages,
                      bool with_maps);

#endif
