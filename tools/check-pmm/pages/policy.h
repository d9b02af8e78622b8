/* Which placement rule a manager follows. */
#ifndef CHECK_PMM_PAGES_POLICY_H
#define CHECK_PMM_PAGES_POLICY_H

#include "tools/check-pmm/pages/model.h"

void policy_watch(const struct layout *layout, bool at_length);
bool policy_is_buddy(const struct layout *layout); /* these two read the latest outcome */
void policy_report(const struct layout *layout, const char *variable);

#endif
