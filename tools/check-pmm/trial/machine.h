/* The memory and the descriptors, and who may touch them. */
#ifndef CHECK_PMM_TRIAL_MACHINE_H
#define CHECK_PMM_TRIAL_MACHINE_H

#include "tools/check-pmm/trial/outcome.h"

void machine_setup(void);
void *machine_descriptor(size_t page);
bool machine_page_of(const void *descriptor, ptrdiff_t *page);
char *machine_memory(size_t page);
/* These two give the index of the page, which may be out of bounds, if the address is near it. */
bool machine_locate_memory(uintptr_t address, ptrdiff_t *page);
bool machine_locate_descriptor(uintptr_t address, ptrdiff_t *page);
void machine_check_descriptors(void);
void machine_set_held(struct block block, bool held);
/* Whether the manager has used this page's memory, or that of one shortly before it. */
bool machine_is_open(size_t page);
/* From now on all memory can be read, and a write to a page that is not made writable is a fault.
 */
void machine_watch_writes(void);
void machine_set_writable(struct block block, bool writable);
/* Lets the manager go on if it may use this address; fails the trial if it is ours otherwise. */
bool machine_handle_access(uintptr_t address);

#endif
