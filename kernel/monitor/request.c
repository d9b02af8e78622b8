#include "kernel/monitor/request.h"

#include "kernel/lib/options.h"

bool monitor_error(const char *format, ...)
{
    char message[256];
    va_list arguments;
    va_start(arguments, format);
    sync_vformat(message, sizeof(message), format, arguments);
    va_end(arguments);
    sync_printf("error: %s\n", message);
    return false;
}

bool monitor_parse_zone(const char *word, unsigned *zone)
{
    uint64_t number = UINT64_MAX;
    enum mm_policy_id policy;
    const bool by_policy = hartwood_parse_policy(word, &policy);
    hartwood_parse_number(word, &number);
    struct mm_zone_stats stats;
    for (*zone = 0; mm_get_zone_stats(*zone, &stats); ++*zone)
        if (*zone == number || (by_policy && stats.policy == policy))
            return true;
    return monitor_error("there is no zone \"%s\"; give 0 to %u, or a zone's policy", word,
                         *zone - 1);
}

bool monitor_parse_pages(const char *word, uint64_t *pages)
{
    uint64_t bytes;
    if (word == NULL)
        return true;
    if (!hartwood_parse_size(word, &bytes) || bytes == 0)
        return monitor_error("\"%s\" is not a number of pages such as 3, or a size such as 2M",
                             word);
    if (!hartwood_parse_number(word, pages))
        *pages = (bytes - 1) / MM_PAGE_SIZE + 1;
    return true;
}
