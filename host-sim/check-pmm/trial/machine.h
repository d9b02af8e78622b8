/* The memory and the descriptors, and who may touch them. */
#ifndef CHECK_PMM_TRIAL_MACHINE_H
#define CHECK_PMM_TRIAL_MACHINE_H

#include "host-sim/check-pmm/trial/outcome.h"

void machine_setup(void);
void *machine_descriptor(size_t page);
bool machine_page_of(const void *descriptor, ptrdiff_t *page);
void machine_check_descriptors(void);
void machine_set_held(struct block block, bool held);
/* Lets the manager go on if it may use this address; fails the trial if it is ours otherwise. */
bool machine_handle_access(uintptr_t address);

#endif
