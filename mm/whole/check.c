#include "mm/whole/findings.h"

#include "mm/frames/cpu.h"

bool mm_check(void)
{
    struct mm_findings findings = {0};
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    mm_check_pages(&findings);
    mm_check_objects(&findings);
    mm_resume(pause);
    if (findings.count > MM_MOST_PRINTED)
        sync_printf("mm_check: and %zu more\n", findings.count - MM_MOST_PRINTED);
    return findings.count == 0;
}
