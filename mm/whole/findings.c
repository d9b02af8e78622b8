#include "mm/whole/findings.h"

void mm_found(struct mm_findings *findings, const char *format, ...)
{
    if (findings->count++ >= MM_MOST_PRINTED)
        return;
    char text[480];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(text, sizeof(text), format, arguments);
    va_end(arguments);
    sync_printf("mm_check: %s\n", text);
}
