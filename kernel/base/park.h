/* Stopping all harts but one for good, so that this one can end the run. */
#ifndef KERNEL_BASE_PARK_H
#define KERNEL_BASE_PARK_H

#include "arch/riscv/trap.h"

#include <stddef.h>

/* Where a hart is. Outside a trap only `fp` is known. */
struct place {
    uintptr_t pc, ra, fp;
};

#define PLACE_OF(frame)                                                                            \
    ((frame) != NULL ? (struct place){(frame)->pc, (frame)->ra, (frame)->fp}                       \
                     : (struct place){.fp = (uintptr_t)__builtin_frame_address(0)})

/*
 * Asks the other harts to park, and waits a while for them. It takes no lock, since a parked hart
 * may hold any. Of harts that call it at once, one returns. False if this hart has called it
 * before.
 */
bool park_others(void);

/* Never returns if another hart is ending the run. `frame` is what was interrupted, or NULL. */
void park_if_asked(const struct trap_frame *frame);

/* Where a CPU was when it parked; NULL if it has not. */
const struct place *park_place_of(unsigned cpu);

_Noreturn void park_self(void);

#endif
