/* The shortest sequence that still shows a fault. */
#ifndef CHECK_PMM_PAGES_SHRINK_H
#define CHECK_PMM_PAGES_SHRINK_H

#include "tools/check-pmm/pages/model.h"

struct goal {
    unsigned features;
    unsigned culprit; /* if not 0, any fault that needs this feature counts as the same one */
    bool buddy;
};

/* Both take over `found`, and return an outcome with the same fault. */
struct outcome *shrink_calls(struct outcome *found, const struct layout *layout, struct goal goal);
struct outcome *shrink(struct outcome *found, const struct layout *layout, struct goal goal);

#endif
