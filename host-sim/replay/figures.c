#include "host-sim/replay/report.h"

#include "sync/base.h"

static uint64_t thousandths(uint64_t part, uint64_t whole)
{
    return whole == 0 ? NO_VALUE : (part * 1000 + whole / 2) / whole;
}

static uint64_t percentile(const struct run *run, enum step_kind call, unsigned percent)
{
    const struct latency *const latency = &run->latencies[call];
    return latency->calls == 0 ? NO_VALUE : latency_percentile(latency, 10 * percent);
}

struct figures figures_of(const struct trace *trace, const struct run *run)
{
    struct mm_traffic pages = {0}, objects = {0};
    for (unsigned cpu = 0; cpu < trace->cpus; cpu++) {
        pages.allocations += run->cpus[cpu].pages.allocations;
        pages.hits += run->cpus[cpu].pages.hits;
        objects.allocations += run->cpus[cpu].objects.allocations;
        objects.hits += run->cpus[cpu].objects.hits;
    }
    uint64_t worst = 0, sum = 0;
    for (unsigned i = 0; i < run->frame_count; i++) {
        worst = max_size(worst, run->frames[i].fragmentation);
        sum += run->frames[i].fragmentation;
    }
    const uint64_t mean = thousandths(sum, 1000 * (uint64_t)run->frame_count);
    const struct frame *const end = &run->frames[run->frame_count - 1];

#define TIME(label, key, call, percent)                                                            \
    {                                                                                              \
        label ", p" #percent, key "_p" #percent "_ns", UNIT_NANOSECONDS,                           \
            percentile(run, call, percent)                                                         \
    }

    return (struct figures){{
        {"events read", "events", UNIT_COUNT, end->events},
        {"unmatched frees", "unmatched_frees", UNIT_COUNT, trace->unmatched_frees},
        {"failures", "failures", UNIT_COUNT, run->failures},
        {"pages not given back", "lost_pages", UNIT_COUNT, run->lost_pages},
        {"peak memory", "peak_bytes", UNIT_BYTES, run->peak_bytes},
        {"waste at the peak", "waste_bytes", UNIT_BYTES, run->waste_bytes},
        {"fragmentation, mean", "fragmentation_mean", UNIT_THOUSANDTHS, mean},
        {"fragmentation, worst", "fragmentation_worst", UNIT_THOUSANDTHS, worst},
        {"fragmentation at the end", "fragmentation_end", UNIT_THOUSANDTHS, end->fragmentation},
        {"free blocks at the end", "free_blocks_end", UNIT_COUNT, end->free_blocks},
        {"largest of them", "largest_free_bytes_end", UNIT_BYTES, end->largest_free_bytes},
        {"hit rate, pages", "page_hit_rate", UNIT_THOUSANDTHS,
         thousandths(pages.hits, pages.allocations)},
        {"hit rate, objects", "object_hit_rate", UNIT_THOUSANDTHS,
         thousandths(objects.hits, objects.allocations)},
        TIME("page alloc latency", "page_alloc", STEP_ALLOC_PAGES, 50),
        TIME("page alloc latency", "page_alloc", STEP_ALLOC_PAGES, 99),
        TIME("page free latency", "page_free", STEP_FREE_PAGES, 50),
        TIME("page free latency", "page_free", STEP_FREE_PAGES, 99),
        TIME("object alloc latency", "object_alloc", STEP_ALLOC_OBJECT, 50),
        TIME("object alloc latency", "object_alloc", STEP_ALLOC_OBJECT, 99),
        TIME("object free latency", "object_free", STEP_FREE_OBJECT, 50),
        TIME("object free latency", "object_free", STEP_FREE_OBJECT, 99),
        {"of each, reading the clock", "clock_ns", UNIT_NANOSECONDS,
         latency_percentile(&run->clock, 500)},
    }};
}
