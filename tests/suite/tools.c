#include "tests/suite/tools.h"

#include "kernel/lib/machine.h"
#include "kernel/lib/scramble.h"
#include "kernel/lib/text.h"
#include "mm/zones/nodes.h"
#include "sync/cpu.h"
#include "sync/print.h"
#include "tests/suite/suite.h"

#define WORDS_PER_PAGE (MM_PAGE_SIZE / sizeof(uint64_t))

struct random random_stream(uint64_t stream)
{
    struct random mixer = {stream};
    return (struct random){suite_options()->seed ^ random_next(&mixer)};
}

uint64_t random_next(struct random *random)
{
    const uint64_t bits = hartwood_scramble(random->state);
    random->state += HARTWOOD_SCRAMBLE_STEP;
    return bits;
}

size_t random_below(struct random *random, size_t limit)
{
    return limit != 0 ? random_next(random) % limit : 0;
}

size_t random_size(struct random *random, size_t most)
{
    return 1 + random_below(random, most >> random_below(random, floor_log2(most) + 1));
}

static size_t next_marked_word(size_t word, size_t words)
{
    const bool opens_page = word % WORDS_PER_PAGE == 0 && words - word >= WORDS_PER_PAGE;
    return word + (opens_page ? WORDS_PER_PAGE - 1 : 1);
}

void pattern_write(void *start, size_t bytes, uint64_t owner)
{
    const size_t words = bytes / sizeof(uint64_t);
    for (size_t i = 0; i < words; i = next_marked_word(i, words))
        ((uint64_t *)start)[i] = owner + i;
    for (size_t i = words * sizeof(uint64_t); i < bytes; i++)
        ((uint8_t *)start)[i] = (uint8_t)(owner + i);
}

bool pattern_holds(const void *start, size_t bytes, uint64_t owner)
{
    const size_t words = bytes / sizeof(uint64_t);
    bool holds = true;
    for (size_t i = 0; i < words; i = next_marked_word(i, words))
        holds &= ((const uint64_t *)start)[i] == owner + i;
    for (size_t i = words * sizeof(uint64_t); i < bytes; i++)
        holds &= ((const uint8_t *)start)[i] == (uint8_t)(owner + i);
    return holds;
}

bool bytes_are(const void *start, size_t bytes, uint8_t value)
{
    size_t i = 0;
    while (i < bytes && ((const uint8_t *)start)[i] == value)
        i++;
    return i == bytes;
}

struct percent percent(uint64_t part, uint64_t whole)
{
    struct percent result = {"-"};
    if (whole != 0)
        sync_format(result.text, sizeof(result.text), "%lu.%lu%%", part * 100 / whole,
                    part * 1000 / whole % 10);
    return result;
}

struct mm_stats machine_stats(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    return stats;
}

uint64_t count_pauses(void)
{
    static uint64_t calls;
    return machine_stats().pause_lock.acquired - ++calls;
}

struct mm_zone_stats zone_stats(unsigned zone)
{
    struct mm_zone_stats stats = {0};
    CHECK(mm_get_zone_stats(zone, &stats));
    return stats;
}

struct mm_cpu_stats cpu_stats(unsigned cpu)
{
    struct mm_cpu_stats stats = {0};
    CHECK(mm_get_cpu_stats(cpu, &stats));
    return stats;
}

size_t cached_by(unsigned cpu)
{
    const struct mm_cpu_stats stats = cpu_stats(cpu);
    return stats.pages.cached + stats.objects.cached;
}

struct mm_cache_stats cache_stats(const char *name)
{
    struct mm_cache_stats stats = {0};
    for (unsigned i = 0; CHECK(mm_get_cache_stats(i, &stats)) && !text_equal(stats.name, name);)
        i++;
    return stats;
}

struct mm_page *page_after(const struct mm_page *first, size_t pages)
{
    return mm_pfn_to_page(mm_page_to_pfn(first) + pages);
}

unsigned zone_of_page(const struct mm_page *page)
{
    return mm_zone_of(page)
        ->number; /* the statistics cannot tell, where nodes alternate in memory */
}

unsigned zone_of_object(const void *object)
{
    return zone_of_page(mm_address_to_page(object));
}

unsigned online_cpus(void)
{
    unsigned count = 0;
    for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
        count += hartwood_cpu_is_online(cpu);
    return count;
}

unsigned last_online_cpu(void)
{
    unsigned cpu = sync_cpu_count() - 1;
    while (!hartwood_cpu_is_online(cpu))
        cpu--;
    return cpu;
}

bool pages_are_cached(void)
{
    struct mm_zone_stats stats;
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++) {
        if (stats.total_pages / sync_cpu_count() < 128)
            return false;
    }
    return !suite_options()->no_page_caches;
}

size_t hoard_take(struct hoard **hoard, size_t pages, unsigned flags)
{
    size_t missing = pages;
    for (size_t n = pages; n != 0; n = min_size(n, missing)) {
        const struct mm_page *const first = mm_alloc_pages(n, flags);
        if (first == NULL) {
            n /= 2;
            continue;
        }
        struct hoard *const run = mm_page_address(first);
        *run = (struct hoard){*hoard, n};
        *hoard = run;
        missing -= n;
    }
    return pages - missing;
}

struct hoard *hoard_all_but(size_t pages)
{
    struct hoard *hoard = NULL;
    struct mm_zone_stats stats;
    mm_drain();
    for (unsigned zone = 0; mm_get_zone_stats(zone, &stats); zone++) {
        const size_t surplus = stats.free_pages - min_size(stats.free_pages, pages);
        CHECK(hoard_take(&hoard, surplus, MM_ZONE(zone)) == surplus);
    }
    return hoard;
}

void hoard_free(struct hoard *hoard)
{
    while (hoard != NULL) {
        const struct hoard run = *hoard;
        mm_free_pages(mm_address_to_page(hoard), run.pages);
        hoard = run.next;
    }
}
