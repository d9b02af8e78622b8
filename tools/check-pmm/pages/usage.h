/* How much of its memory a page manager can put to use. */
#ifndef CHECK_PMM_PAGES_USAGE_H
#define CHECK_PMM_PAGES_USAGE_H

#include "tools/check-pmm/pages/model.h"

/* The fault of a fresh manager that serves only short requests, for free(); or NULL. */
struct outcome *usage_judge_longest(const struct layout *layout);
void usage_report(const struct layout *layout);

#endif
