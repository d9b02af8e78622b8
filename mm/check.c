#include "mm/check.h"

#include "mm/cpu.h"

#define MOST_PRINTED 10

void mm_found(struct mm_findings *findings, const char *format, ...)
{
    if (findings->count++ >= MOST_PRINTED)
        return;
    char text[480];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(text, sizeof(text), format, arguments);
    va_end(arguments);
    sync_printf("mm_check: %s\n", text);
}

bool mm_check(void)
{
    struct mm_findings findings = {0};
    const struct mm_section pause = mm_pause(MM_CALL_SITE);
    mm_check_pages(&findings);
    mm_check_objects(&findings);
    mm_resume(pause);
    if (findings.count > MOST_PRINTED)
        sync_printf("mm_check: and %zu more\n", findings.count - MOST_PRINTED);
    return findings.count == 0;
}
