/* The longest stretch for which each public call keeps interrupts off, on a fragmented machine. */
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "tools/bench/host.h"

#include <hartwood/stats.h>

#define CPUS         4
#define BURST        4096 /* calls in a row, enough to empty and to overflow a CPU's caches */
#define BATCH        64
#define RUN          3   /* pages; no cache holds such runs */
#define SLAB_SHARE   256 /* one page in so many is in a half-empty slab */
#define OBJECT       512 /* bytes */
#define LARGE_OBJECT 20000
#define MAX_ROWS     64

static _Thread_local uint64_t off_since, longest;

unsigned long hartwood_port_irq_save(void)
{
    if (sim_interrupts_off)
        return 0;
    sim_interrupts_off = true;
    off_since = hartwood_nanoseconds();
    return 1;
}

void hartwood_port_irq_restore(unsigned long saved)
{
    if (saved == 0)
        return;
    longest = max_size(longest, hartwood_nanoseconds() - off_since);
    sim_interrupts_off = false;
}

/* The calls of the current round. */
static struct {
    const char *name;
    uint64_t longest;
} rows[MAX_ROWS];
static size_t row_count;

/* Charges the longest stretch of the call that has just returned to its row. */
static void note(const char *name)
{
    size_t row = 0;
    while (row < row_count && !text_equal(rows[row].name, name))
        row++;
    if (row == MAX_ROWS)
        sync_panic("bench: MAX_ROWS is too small");
    if (row == row_count)
        rows[row_count++].name = name;
    rows[row].longest = max_size(rows[row].longest, longest);
}

/* Each makes the call once. All but the last have its value. */
#define TIMED_AS(name, call)                                                                       \
    __extension__({                                                                                \
        longest = 0;                                                                               \
        const __auto_type result = (call);                                                         \
        note(name);                                                                                \
        result;                                                                                    \
    })
#define TIMED(function, ...)      TIMED_AS(#function, function(__VA_ARGS__))
#define TIMED_VOID(function, ...) (longest = 0, function(__VA_ARGS__), note(#function))

static void end_round(const char *column)
{
    for (size_t row = 0; row < row_count; row++) {
        char label[BENCH_LABEL_SIZE];
        if (bench_row(label, "interrupts/%s", rows[row].name))
            bench_sample(label, column, rows[row].longest);
        rows[row].longest = 0;
    }
    row_count = 0;
}

static void *expect(void *block)
{
    if (block == NULL)
        bench_out_of_memory(&bench_pages);
    return block;
}

static void call_for_pages(void)
{
    static struct mm_page *pages[BURST];
    for (size_t i = 0; i < BURST; i++)
        pages[i] = expect(TIMED(mm_alloc_pages, i % BATCH == 0 ? RUN : 1, 0));
    for (size_t i = 0; i < BURST; i++)
        TIMED_VOID(mm_free_pages, pages[i], i % BATCH == 0 ? RUN : 1);
    for (size_t i = 0; i < BURST; i += BATCH) {
        if (TIMED(mm_alloc_page_batch, pages + i, BATCH, 0) != BATCH)
            bench_out_of_memory(&bench_pages);
    }
    for (size_t i = 0; i < BURST; i += BATCH)
        TIMED_VOID(mm_free_page_batch, pages + i, BATCH);

    struct mm_page *const run = expect(TIMED(mm_alloc_pages_aligned, RUN, 4, 0));
    const uint64_t pfn = mm_page_to_pfn(run);
    mm_free_pages(run, RUN);
    mm_free_pages(expect(TIMED(mm_claim_pages, pfn, RUN, 0)), RUN);
    mm_free_pages(expect(TIMED(mm_alloc_pages_below, RUN, 1, pfn + RUN, 0)), RUN);

    struct mm_page *const page = expect(mm_alloc_pages(1, 0));
    TIMED_VOID(mm_page_set_owner, page, 1);
    TIMED(mm_page_owner, page);
    TIMED_VOID(mm_page_get, page);
    TIMED(mm_page_refs, page);
    TIMED(mm_page_put, page);
    TIMED(mm_page_put, page);
}

static void call_for_objects(void)
{
    static void *objects[BURST];
    for (size_t i = 0; i < BURST; i++)
        objects[i] = expect(TIMED(mm_kmalloc, i % BATCH == 0 ? LARGE_OBJECT : 8 + i, 0));
    TIMED(mm_ksize, objects[1]);
    for (size_t i = 0; i < BURST; i++)
        objects[i] = expect(TIMED(mm_krealloc, objects[i], 2 * (8 + i), 0));
    for (size_t i = 0; i < BURST; i++)
        TIMED_VOID(mm_kfree, objects[i]);
    for (size_t i = 0; i < BURST; i += 2) {
        objects[i] = expect(TIMED(mm_kmalloc_aligned, 8 + i, 256, 0));
        objects[i + 1] = expect(TIMED(mm_kcalloc, 1, 8 + i, 0));
    }
    for (size_t i = 0; i < BURST; i++)
        TIMED_VOID(mm_kfree, objects[i]);

    struct mm_cache *const cache = expect(TIMED(mm_cache_create, "bench", OBJECT, 0, NULL));
    for (size_t i = 0; i < BURST; i++)
        objects[i] = expect(TIMED(mm_cache_alloc, cache, 0));
    for (size_t i = 0; i < BURST; i++)
        TIMED_VOID(mm_cache_free, cache, objects[i]);
    TIMED(mm_cache_destroy, cache);
}

static void ask_questions(void)
{
    TIMED(mm_estimate_free_pages, );
    TIMED(mm_nr_free_pages, );
    struct mm_stats stats;
    TIMED_VOID(mm_get_stats, &stats);
    struct mm_cpu_stats cpu;
    TIMED(mm_get_cpu_stats, 0, &cpu);
    struct mm_cache_stats cache;
    for (unsigned index = 0; TIMED(mm_get_cache_stats, index, &cache);)
        index++;
    struct mm_zone_stats zone;
    for (unsigned index = 0; TIMED(mm_get_zone_stats, index, &zone); index++) {
        static uint8_t states[BURST];
        TIMED_VOID(mm_get_page_states, zone.first_pfn, BURST, states);
        TIMED(mm_block_mobility, zone.first_pfn);
    }
    if (!TIMED(mm_check, ))
        sync_panic("bench: the allocator is damaged");
}

static void fill_caches(void)
{
    call_for_pages();
    call_for_objects();
}

static void be_refused(const char *name, unsigned flags)
{
    fill_caches();
    if (TIMED_AS(name, mm_alloc_pages(BENCH_HUGE_PAGES, flags)) != NULL)
        sync_panic("bench: a request was served that no run of free pages fits");
}

/* These leave 2 MiB free in one run, so they come after the rounds in which that must fail. */
static void make_room(unsigned rounds, const char *column)
{
    struct mm_page *won[BENCH_MAX_SPARES][2];
    for (unsigned round = 0; round < rounds; round++) {
        won[round][0] = expect(
            TIMED_AS("mm_alloc_pages/MM_INSIST", mm_alloc_pages(BENCH_HUGE_PAGES, MM_INSIST)));
        TIMED(mm_compact, 1);
        won[round][1] = expect(mm_alloc_pages(BENCH_HUGE_PAGES, 0));
        end_round(column);
    }
    for (unsigned round = 0; round < rounds; round++) {
        mm_free_pages(won[round][0], BENCH_HUGE_PAGES);
        mm_free_pages(won[round][1], BENCH_HUGE_PAGES);
        const struct mm_range range = bench_map_spare_memory();
        const char *const problem = TIMED(mm_add_memory, &range);
        if (problem != NULL)
            sync_panic("bench: %s", problem);
        TIMED_VOID(mm_set_shrinker, NULL, NULL);
        TIMED_VOID(mm_set_mover, NULL, NULL);
        end_round(column);
    }
}

static void measure(size_t bytes, const char *column)
{
    bench_start_machine(bytes, CPUS, "");
    bench_fragment_machine(MM_MOVABLE);
    const size_t count = bytes / SLAB_SHARE / OBJECT;
    void **const objects = bench_take_scratch(count * sizeof(*objects));
    for (size_t i = 0; i < count; i++)
        objects[i] = expect(mm_kmalloc(OBJECT, 0));
    for (size_t i = 0; i < count; i += 2)
        mm_kfree(objects[i]);

    const unsigned rounds = (unsigned)min_size(bench_rounds, BENCH_MAX_SPARES);
    for (unsigned round = 0; round < rounds; round++) {
        be_refused("mm_alloc_pages/refused", 0);
        be_refused("mm_alloc_pages/refused-MM_TRY", MM_TRY);
        fill_caches();
        ask_questions();
        TIMED_VOID(mm_drain_cpu, 0);
        fill_caches();
        TIMED_VOID(mm_drain, );
        end_round(column);
    }
    make_room(rounds, column);

    for (size_t i = 1; i < count; i += 2)
        mm_kfree(objects[i]);
    bench_give_scratch(objects, count * sizeof(*objects));
    bench_stop_machine();
}

static void measure_both(void)
{
    measure(GIB, "1");
    measure(16 * GIB, "16");
}

int main(int argc, char **argv)
{
    static const struct bench_table tables[] = {{"interrupts", measure_both}, {0}};
    return bench_command(argc, argv, tables);
}
