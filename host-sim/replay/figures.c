#include "host-sim/replay/report.h"

#include "sync/base.h"

#include <inttypes.h>
#include <string.h>

static uint64_t thousandths(uint64_t part, uint64_t whole)
{
    return whole == 0 ? NO_VALUE : (part * 1000 + whole / 2) / whole;
}

static uint64_t percentile(const struct run *run, enum step_kind call, unsigned percent)
{
    const struct latency *const latency = &run->latencies[call];
    return latency->calls == 0 ? NO_VALUE : latency_percentile(latency, 10 * percent);
}

struct figures figures_of(const struct report *report, const struct run *run)
{
    const struct trace *const trace = &report->trace;
    struct mm_traffic pages = {0}, objects = {0};
    for (unsigned cpu = 0; cpu < trace->cpus; cpu++) {
        pages.allocations += run->cpus[cpu].pages.allocations;
        pages.hits += run->cpus[cpu].pages.hits;
        objects.allocations += run->cpus[cpu].objects.allocations;
        objects.hits += run->cpus[cpu].objects.hits;
    }
    uint64_t worst = 0, sum = 0, samples = 0;
    for (const struct frame *frame = run->frames; frame < run->frames + run->frame_count; frame++) {
        if (!frame->is_sample)
            continue;
        worst = max_size(worst, frame->fragmentation);
        sum += frame->fragmentation;
        samples++;
    }
    const uint64_t mean = thousandths(sum, 1000 * samples);
    const struct frame *const end = &run->frames[run->frame_count - 1];

#define FIGURE_OF(subject, label, key, unit, value) {label, key, UNIT_##unit, OF_##subject, value}
#define FIGURE(...)                                 FIGURE_OF(ALLOCATOR, __VA_ARGS__)
#define USE(...)                                    FIGURE_OF(USE, __VA_ARGS__)
#define PLACEMENT(...)                              FIGURE_OF(FREE_MEMORY, __VA_ARGS__)
#define TIME(label, key, call, percent)                                                            \
    FIGURE(label ", p" #percent, key "_p" #percent "_ns", NANOSECONDS,                             \
           percentile(run, call, percent))

    return (struct figures){{
        USE("events read", "events", COUNT, end->events),
        FIGURE("unmatched frees", "unmatched_frees", COUNT, trace->unmatched_frees),
        FIGURE("failures", "failures", COUNT, run->failures),
        FIGURE("pages not given back", "lost_pages", COUNT, run->lost_pages),
        USE("peak memory", "peak_bytes", BYTES, run->peak_bytes),
        FIGURE("waste at the peak", "waste_bytes", BYTES, run->waste_bytes),
        PLACEMENT("fragmentation, mean", "fragmentation_mean", THOUSANDTHS, mean),
        PLACEMENT("fragmentation, worst", "fragmentation_worst", THOUSANDTHS, worst),
        PLACEMENT("fragmentation at the end", "fragmentation_end", THOUSANDTHS, end->fragmentation),
        PLACEMENT("free blocks at the end", "free_blocks_end", COUNT, end->free_blocks),
        PLACEMENT("largest of them", "largest_free_bytes_end", BYTES, end->largest_free_bytes),
        PLACEMENT("free in 2 MiB blocks", "huge_share_end", THOUSANDTHS,
                  thousandths(run->huge_free_pages, run->free_pages)),
        FIGURE("pages moved", "moved_pages", COUNT, run->moved_pages),
        FIGURE("hit rate, pages", "page_hit_rate", THOUSANDTHS,
               thousandths(pages.hits, pages.allocations)),
        FIGURE("hit rate, objects", "object_hit_rate", THOUSANDTHS,
               thousandths(objects.hits, objects.allocations)),
        TIME("page alloc latency", "page_alloc", STEP_ALLOC_PAGES, 50),
        TIME("page alloc latency", "page_alloc", STEP_ALLOC_PAGES, 99),
        TIME("page free latency", "page_free", STEP_FREE_PAGES, 50),
        TIME("page free latency", "page_free", STEP_FREE_PAGES, 99),
        TIME("object alloc latency", "object_alloc", STEP_ALLOC_OBJECT, 50),
        TIME("object alloc latency", "object_alloc", STEP_ALLOC_OBJECT, 99),
        TIME("object free latency", "object_free", STEP_FREE_OBJECT, 50),
        TIME("object free latency", "object_free", STEP_FREE_OBJECT, 99),
        FIGURE("of each, reading the clock", "clock_ns", NANOSECONDS,
               latency_percentile(&run->clock, 500)),
    }};
}

struct figure figure_of(const struct report *report, const struct run *run, const char *key)
{
    const struct figures figures = figures_of(report, run);
    for (size_t i = 0; i < FIGURE_COUNT; i++)
        if (strcmp(figures.list[i].key, key) == 0)
            return figures.list[i];
    replay_fail("no figure is called %s", key);
}

static struct cell format_count(uint64_t value)
{
    char digits[24];
    const int length = snprintf(digits, sizeof(digits), "%" PRIu64, value);
    struct cell cell = {0};
    for (int from = 0, to = 0; from < length; from++) {
        if (from != 0 && (length - from) % 3 == 0)
            cell.text[to++] = ',';
        cell.text[to++] = digits[from];
    }
    return cell;
}

struct cell format_figure(enum unit unit, uint64_t value)
{
    struct cell cell = {"-"};
    if (value == NO_VALUE)
        return cell;
    if (unit == UNIT_COUNT)
        return format_count(value);
    if (unit == UNIT_NANOSECONDS)
        snprintf(cell.text, sizeof(cell.text), "%" PRIu64 " ns", value);
    else if (unit == UNIT_THOUSANDTHS)
        snprintf(cell.text, sizeof(cell.text), "%.1f%%", (double)value / 10);
    else if (value < 1 << 20)
        snprintf(cell.text, sizeof(cell.text), "%.1f KiB", (double)value / (1 << 10));
    else
        snprintf(cell.text, sizeof(cell.text), "%.2f MiB", (double)value / (1 << 20));
    return cell;
}
