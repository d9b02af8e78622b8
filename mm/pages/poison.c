/* Debug builds: poison for free pages, the red zone of large objects, and injected failures. */
#include "mm/pages/poison.h"

void mm_debug_fill(void *start, size_t size, uint8_t value)
{
    HARTWOOD_PORT_EXPOSE(start, size);
    __builtin_memset(start, value, size);
    HARTWOOD_PORT_HIDE(start, size);
}

static size_t matching_bytes(const uint8_t *bytes, size_t size, uint8_t value)
{
    const uint64_t pattern = value * (UINT64_MAX / 0xff);
    size_t count = 0;
    while (count < size && bytes[count] == value) {
        count++;
        if ((uintptr_t)(bytes + count) % sizeof(pattern) != 0)
            continue;
        while (size - count >= sizeof(pattern) && *(const uint64_t *)(bytes + count) == pattern)
            count += sizeof(pattern);
    }
    return count;
}

bool mm_debug_find_damage(struct mm_report *report, const char *mistake, const char *owner,
                          const void *base, const void *start, size_t size, uint8_t value)
{
    HARTWOOD_PORT_EXPOSE(start, size);
    const size_t good = matching_bytes(start, size, value);
    const uint8_t *const bad = (const uint8_t *)start + good;
    if (good < size)
        mm_report_add(report,
                      "mm: %s: %p of %s\n  byte %p (offset %ld) is 0x%02x and should be 0x%02x",
                      mistake, base, owner, (const void *)bad, (long)(bad - (const uint8_t *)base),
                      *bad, value);
    HARTWOOD_PORT_HIDE(start, size);
    return good < size;
}

bool mm_debug_free_page_is_damaged(const struct mm_page *page, struct mm_report *report)
{
    if (!HARTWOOD_DEBUG)
        return false;
    const void *const start = mm_page_address(page);
    if (mm_page_history(page)->freed.site == NULL ||
        !mm_debug_find_damage(report, "write after free", "the free pages", start, start,
                              MM_PAGE_SIZE, MM_POISON_BYTE))
        return false;
    mm_report_page_history(report, page);
    return true;
}

void mm_debug_pages_taken(struct mm_run run)
{
    if (!HARTWOOD_DEBUG)
        return;
    struct mm_report report = {0};
    for (const struct mm_page *page = run.first; page != run.first + run.pages; page++) {
        if (mm_debug_free_page_is_damaged(page, &report))
            mm_report_panic(&report);
        *mm_page_history(page) = (struct mm_page_history){.allocated = mm_event_now()};
    }
    HARTWOOD_PORT_EXPOSE(mm_page_address(run.first), run.pages * MM_PAGE_SIZE);
}

void mm_debug_pages_given(struct mm_run run)
{
    if (!HARTWOOD_DEBUG)
        return;
    mm_debug_fill(mm_page_address(run.first), run.pages * MM_PAGE_SIZE, MM_POISON_BYTE);
    for (const struct mm_page *page = run.first; page != run.first + run.pages; page++)
        mm_page_history(page)->freed = mm_event_now();
}

void mm_debug_page_moves(const struct mm_page *from, const struct mm_page *to, size_t n)
{
    for (size_t i = 0; HARTWOOD_DEBUG && i < n; i++)
        mm_page_history(to + i)->allocated = mm_page_history(from + i)->allocated;
}

static size_t large_red_zone(const struct mm_page *first)
{
    return first->large.pages * MM_PAGE_SIZE - first->large.bytes;
}

void mm_debug_large_taken(struct mm_page *first)
{
    if (!HARTWOOD_DEBUG)
        return;
    first->large.bytes = first->large.asked;
    char *const object = mm_page_address(first);
    mm_debug_fill(object + first->large.bytes, large_red_zone(first), MM_RED_ZONE_BYTE);
}

bool mm_debug_large_is_damaged(const struct mm_page *first, struct mm_report *report)
{
    const char *const object = mm_page_address(first);
    if (!HARTWOOD_DEBUG ||
        !mm_debug_find_damage(report, "red zone overwritten", "kmalloc-large", object,
                              object + first->large.bytes, large_red_zone(first), MM_RED_ZONE_BYTE))
        return false;
    mm_report_page_history(report, first);
    return true;
}

void mm_debug_large_given(struct mm_page *first)
{
    if (!HARTWOOD_DEBUG)
        return;
    struct mm_report report = {0};
    if (mm_debug_large_is_damaged(first, &report))
        mm_report_panic(&report);
    first->large.bytes = first->large.pages * MM_PAGE_SIZE;
    HARTWOOD_PORT_EXPOSE(mm_page_address(first), first->large.bytes);
}

bool mm_debug_should_fail(void)
{
    if (!HARTWOOD_DEBUG)
        return false;
    const struct mm_section section = mm_enter(NULL);
    const bool fails = section.cpu->fail_countdown != 0 && --section.cpu->fail_countdown == 0;
    mm_leave(section);
    return fails;
}

size_t mm_fail_nth(size_t n)
{
    if (!HARTWOOD_DEBUG)
        return 0;
    const struct mm_section section = mm_enter(MM_CALL_SITE);
    const size_t left = section.cpu->fail_countdown;
    section.cpu->fail_countdown = n;
    mm_leave(section);
    return left;
}
