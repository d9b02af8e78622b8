/* Critical sections. Nothing interrupts a manager here. */
#ifndef UCORE_SYNC_H
#define UCORE_SYNC_H

#include <defs.h>

#define local_intr_save(flag)    ((flag) = 0)
#define local_intr_restore(flag) ((void)(flag))

#endif
