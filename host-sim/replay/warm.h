/*
 * The host backs a page of the machine only when it is first written, which takes it microseconds.
 * That must not count as the latency of making a slab, and a machine may be too large to write all
 * of it. So a rehearsal finds the pages that a run touches, and the run writes to them beforehand.
 */
#ifndef HOST_SIM_REPLAY_WARM_H
#define HOST_SIM_REPLAY_WARM_H

#include "host-sim/replay/frame.h"

/* A malloc'd byte for each page of the running machine's span: whether the host has backed it. */
uint8_t *warm_find(struct span span);

/* Writes to each of those pages, and leaves it as it was. The machine must be idle. */
void warm_up(struct span span, const uint8_t *backed);

#endif
