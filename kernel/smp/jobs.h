/* Work that CPU 0 hands to the others. kernel/lib/machine.h has the calls that do so. */
#ifndef KERNEL_SMP_JOBS_H
#define KERNEL_SMP_JOBS_H

#include "kernel/lib/machine.h"

/* The life of every CPU but 0: run a job, or sleep. */
_Noreturn void jobs_serve(void);

bool jobs_are_done(unsigned cpu);

/* For a hart that has stopped in the middle of its last job. */
void jobs_forget(unsigned cpu);

#endif
