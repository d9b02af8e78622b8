/* What the allocator costs in memory: at the peak, in metadata, at start-up and in fragments. */
#include "kernel/lib/machine.h"
#include "tools/bench/host.h"

#include <hartwood/sim.h>
#include <hartwood/stats.h>

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIVE_BYTES   (64 * MIB)
#define MAX_BLOCKS   ((size_t)1 << 20)
#define PEAK_CHURN   4 /* times the live set */
#define PEAK_LOOKS   32
#define REPLACEMENTS 1000000

/* A set of blocks of random sizes whose sum stays just above a goal. */
struct live_set {
    struct bench_allocator allocator;
    bool pages;
    unsigned smallest, largest;
    size_t goal, live, peak, count;
    uint64_t requests, refusals;
    uint64_t random;
};

static struct {
    void *address;
    size_t size;
} blocks[MAX_BLOCKS];

static void top_up(struct live_set *set)
{
    while (set->live < set->goal) {
        const size_t size = bench_random_size(&set->random, set->smallest, set->largest);
        void *const address = set->allocator.allocate(size, 0);
        set->requests++;
        if (address == NULL && size > 1 && set->pages) { /* no run is that long any more */
            set->refusals++;
            continue;
        }
        if (address == NULL || set->count == MAX_BLOCKS)
            bench_out_of_memory(&set->allocator);
        if (!set->pages)
            memset(address, 1, size);
        blocks[set->count].address = address;
        blocks[set->count++].size = size;
        set->live += size;
    }
    set->peak = max_size(set->peak, set->live);
}

static void drop(struct live_set *set, size_t index)
{
    set->allocator.release(blocks[index].address, blocks[index].size);
    set->live -= blocks[index].size;
    blocks[index] = blocks[--set->count];
}

static void churn(struct live_set *set, size_t replacements)
{
    for (size_t i = 0; i < replacements && set->count != 0; i++) {
        drop(set, hartwood_random(&set->random) % set->count);
        top_up(set);
    }
}

static void drop_all(struct live_set *set)
{
    while (set->count != 0)
        drop(set, set->count - 1);
}

/* Without stdio, which would allocate from a contender. */
static size_t resident_bytes(void)
{
    char text[256] = "";
    const int file = open("/proc/self/statm", O_RDONLY);
    if (file < 0 || read(file, text, sizeof(text) - 1) <= 0)
        err(1, "/proc/self/statm");
    close(file);
    return strtoul(text + strcspn(text, " "), NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

/* Every page that has left the zones, cached ones too, with its share of the metadata. */
static size_t held_bytes(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    const size_t pages = stats.total_pages - stats.free_pages + stats.cached_pages;
    return pages * MM_PAGE_SIZE + pages * stats.metadata_bytes / stats.total_pages;
}

static void measure_peak(const char *label, unsigned contender, const void *largest)
{
    const bool ours = contender == BENCH_PEERS;
    size_t (*const usage)(void) = ours ? held_bytes : resident_bytes;
    struct live_set set = {.allocator = bench_contender(contender),
                           .smallest = 8,
                           .largest = *(const unsigned *)largest,
                           .goal = LIVE_BYTES};
    bench_start_machine(4 * GIB, 2, "");
    memset(blocks, 1, sizeof(blocks)); /* resident before the first look */
    const size_t before = usage();
    top_up(&set);
    size_t peak = usage();
    for (unsigned look = 0; look < PEAK_LOOKS; look++) {
        churn(&set, set.count * PEAK_CHURN / PEAK_LOOKS);
        peak = max_size(peak, usage());
    }
    bench_sample(label, set.allocator.name, peak - before);
    if (ours)
        bench_sample(label, "live", set.peak);
    drop_all(&set);
    bench_stop_machine();
}

void bench_memory(void)
{
    for (unsigned largest = 512; largest <= 32768; largest *= 8) {
        char label[BENCH_LABEL_SIZE];
        if (bench_row(label, "memory/8-%u", largest))
            bench_each_afresh(label, measure_peak, &largest);
    }
}

static unsigned count_policies(void)
{
    unsigned count = 0;
    while (mm_policy_name((enum mm_policy_id)count) != NULL)
        count++;
    return count;
}

/* Each policy alone, and then the default mixture. */
static const char *name_zones(unsigned index, char *options, size_t size)
{
    const char *const policy = mm_policy_name((enum mm_policy_id)index);
    sync_format(options, size, "%s%s", policy ? "zones=" : "", policy ? policy : "");
    return policy ? policy : "default";
}

void bench_metadata(void)
{
    for (unsigned zones = 0; zones <= count_policies(); zones++) {
        for (unsigned cpus = 4; cpus <= 64; cpus *= 16) {
            char label[BENCH_LABEL_SIZE];
            char options[32];
            if (!bench_row(label, "metadata/%s/%u", name_zones(zones, options, sizeof(options)),
                           cpus))
                continue;
            bench_start_machine(4 * GIB, cpus, options);
            struct mm_stats stats;
            mm_get_stats(&stats);
            /* What the allocator owns up to, or what is missing from the free pages if more. */
            const size_t missing = 4 * GIB - stats.free_pages * MM_PAGE_SIZE;
            bench_sample(label, "bytes", max_size(stats.metadata_bytes, missing));
            bench_sample(label, "pages", 4 * GIB / MM_PAGE_SIZE);
            bench_stop_machine();
        }
    }
}

void bench_start_up(void)
{
    static const char *const sizes[] = {"1", "2", "5", "10"};
    char label[BENCH_LABEL_SIZE];
    if (!bench_row(label, "start-up/default"))
        return;
    for (unsigned round = 0; round < bench_rounds; round++) {
        for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
            const char *const size = sizes[(i + round) % SYNC_COUNT_OF(sizes)];
            const struct sim_config config = {.mem_bytes = strtoul(size, NULL, 10) * GIB,
                                              .cpus = 4};
            const uint64_t start = hartwood_nanoseconds();
            if (sim_start(&config) != 0)
                exit(1);
            bench_sample(label, size, hartwood_nanoseconds() - start);
            sim_stop();
        }
    }
}

/* Takes every aligned 2 MiB block that can be had, and gives them back. */
static size_t count_huge_blocks(void)
{
    static struct mm_page *taken[4 * GIB / MM_PAGE_SIZE / BENCH_HUGE_PAGES];
    size_t count = 0;
    while ((taken[count] = mm_alloc_pages_aligned(BENCH_HUGE_PAGES, BENCH_HUGE_PAGES, 0)) != NULL)
        count++;
    for (size_t i = 0; i < count; i++)
        mm_free_pages(taken[i], BENCH_HUGE_PAGES);
    return count;
}

void bench_fragmentation(void)
{
    for (unsigned policy = 0; policy < count_policies(); policy++) {
        for (unsigned largest = 16; largest <= 1024; largest *= 64) {
            char label[BENCH_LABEL_SIZE];
            char options[32];
            if (!bench_row(label, "fragmentation/%s/1-%u",
                           name_zones(policy, options, sizeof(options)), largest))
                continue;
            bench_start_machine(4 * GIB, 1, options);
            struct live_set set = {.allocator = bench_pages,
                                   .pages = true,
                                   .smallest = 1,
                                   .largest = largest,
                                   .goal = mm_nr_free_pages() / 2};
            top_up(&set);
            churn(&set, REPLACEMENTS);
            bench_sample(label, "requests", set.requests);
            bench_sample(label, "refusals", set.refusals);
            bench_sample(label, "free", mm_nr_free_pages());
            bench_sample(label, "huge", count_huge_blocks() * BENCH_HUGE_PAGES);
            drop_all(&set);
            bench_stop_machine();
        }
    }
}
