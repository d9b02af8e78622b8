/* Which pages a manager hands out, and in which blocks. */
#ifndef CHECK_PMM_PAGES_SURVEY_H
#define CHECK_PMM_PAGES_SURVEY_H

#include "tools/check-pmm/pages/finding.h"
#include "tools/check-pmm/pages/model.h"

struct survey {
    struct layout layout;
    struct finding findings[3];
    size_t finding_count;
};

struct survey survey_range(struct range range, bool buddy);
void survey_free(struct survey *survey);

#endif
