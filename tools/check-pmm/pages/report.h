/* The words for a fault of a page manager. */
#ifndef CHECK_PMM_PAGES_REPORT_H
#define CHECK_PMM_PAGES_REPORT_H

#include "tools/check-pmm/pages/finding.h"

void report_finding(size_t number, struct finding finding);

#endif
