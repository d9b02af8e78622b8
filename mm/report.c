#include "mm/report.h"

#include "mm/debug.h"

void mm_report_add(struct mm_report *report, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report->length += sync_vformat(report->text + report->length,
                                   sizeof(report->text) - report->length, format, arguments);
    va_end(arguments);
}

/* Whatever shows the text turns each [<address>] into a function and a line. */
static void add_event(struct mm_report *report, const char *what, struct mm_event event)
{
    if (event.site != NULL)
        mm_report_add(report, "\n  %s on cpu %u at [<%p>]", what, event.cpu, event.site);
}

void mm_report_page_history(struct mm_report *report, const struct mm_page *page)
{
    if (!HARTWOOD_DEBUG)
        return;
    const struct mm_page_history *const history = mm_page_history(page);
    add_event(report, "allocated", history->allocated);
    add_event(report, "freed", history->freed);
}

void mm_report_object_history(struct mm_report *report, const struct mm_cache *cache,
                              const void *object)
{
    if (!HARTWOOD_DEBUG)
        return;
    const struct mm_object_history history = mm_object_history(cache, object);
    add_event(report, "allocated", history.allocated);
    add_event(report, "freed", history.freed);
}

void mm_report_panic(struct mm_report *report)
{
    if (HARTWOOD_DEBUG)
        add_event(report, "found", mm_event_now());
    hartwood_port_panic(report->text);
}

void mm_object_misuse(const struct mm_cache *cache, const void *object, const char *mistake)
{
    struct mm_report report = {0};
    mm_report_add(&report, "mm: %s: object %p of %s", mistake, object, cache->name);
    mm_report_object_history(&report, cache, object);
    mm_report_panic(&report);
}

void mm_object_is_free(const struct mm_cache *cache, const void *object)
{
    const bool was_freed = HARTWOOD_DEBUG && mm_object_history(cache, object).freed.site != NULL;
    mm_object_misuse(cache, object, was_freed ? "double free" : MM_DOUBLE_FREE);
}
