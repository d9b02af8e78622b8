#include "mm/frames/misuse.h"

void mm_report_add(struct mm_report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report->length += sync_vformat(report->text + report->length,
                                   sizeof(report->text) - report->length, format, arguments);
    va_end(arguments);
}

/* Whatever shows the text turns each [<address>] into a function and a line. */
void mm_report_event(struct mm_report *report, const char *what, struct mm_event event)
{
    if (event.site != NULL)
        mm_report_add(report, "\n  %s on cpu %u at [<%p>]", what, event.cpu, event.site);
}

void mm_report_page_history(struct mm_report *report, const struct mm_page *page)
{
    if (!HARTWOOD_DEBUG)
        return;
    const struct mm_page_history *const history = mm_page_history(page);
    mm_report_event(report, "allocated", history->allocated);
    mm_report_event(report, "freed", history->freed);
}

void mm_report_panic(struct mm_report *report)
{
    if (HARTWOOD_DEBUG)
        mm_report_event(report, "found", mm_event_now());
    hartwood_port_panic(report->text);
}

unsigned long mm_caller_begin(const void *caller)
{
    if (!HARTWOOD_DEBUG)
        return 0;
    const struct mm_section section = mm_stay_on_cpu(NULL);
    if (section.cpu->caller_depth++ == 0)
        section.cpu->caller = caller;
    return section.saved_irq;
}

void mm_caller_end(unsigned long saved)
{
    if (!HARTWOOD_DEBUG)
        return;
    struct mm_cpu *const cpu = mm_this_cpu();
    if (cpu->caller_depth-- == 0)
        sync_panic("mm: mm_caller_end without mm_caller_begin");
    mm_release_cpu((struct mm_section){cpu, saved});
}
