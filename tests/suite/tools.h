/* What many tests need: random numbers, owner patterns, statistics by value, and a full memory. */
#ifndef TESTS_SUITE_TOOLS_H
#define TESTS_SUITE_TOOLS_H

#include "sync/base.h"

#include <hartwood/stats.h>

struct random {
    uint64_t state;
};

/* Follows from the run's seed and `stream` alone, so test= does not change a test's choices. */
struct random random_stream(uint64_t stream);
uint64_t random_next(struct random *random);
size_t random_below(struct random *random, size_t limit);

/* From 1 to `most`, with each order of magnitude about equally likely. */
size_t random_size(struct random *random, size_t most);

/*
 * Marks memory, which is aligned to 8, as its owner's. Less than a page is filled; of each whole
 * page, only the first and last word, which is enough to show that it has two owners.
 */
void pattern_write(void *start, size_t bytes, uint64_t owner);
bool pattern_holds(const void *start, size_t bytes, uint64_t owner);

bool bytes_are(const void *start, size_t bytes, uint8_t value);

/* "12.3%", or "-" if `whole` is 0. Returned by value, to be an argument of sync_printf. */
struct percent {
    char text[12];
};
struct percent percent(uint64_t part, uint64_t whole);

struct mm_stats machine_stats(void);
struct mm_zone_stats zone_stats(unsigned zone);
struct mm_cpu_stats cpu_stats(unsigned cpu);
struct mm_cache_stats cache_stats(const char *name);
size_t cached_by(unsigned cpu); /* pages plus objects */

/* Pauses so far, of one CPU or of all, less those that these very calls have made. */
uint64_t count_pauses(void);

struct mm_page *page_after(const struct mm_page *first, size_t pages);
unsigned zone_of_page(const struct mm_page *page);
unsigned zone_of_object(const void *object);
unsigned online_cpus(void);
unsigned last_online_cpu(void);

/* Whether page caches are on, and each zone is large enough for every CPU to move batches. */
bool pages_are_cached(void);

/* Runs of pages, listed in their own first bytes. NULL is an empty hoard. */
struct hoard {
    struct hoard *next;
    size_t pages;
};

/* Adds up to `pages` pages in few runs, so that even 8 GiB takes no time. Returns how many. */
size_t hoard_take(struct hoard **hoard, size_t pages, unsigned flags);

/* Takes all but `pages` free pages of each zone. */
struct hoard *hoard_all_but(size_t pages);
void hoard_free(struct hoard *hoard);

#endif
