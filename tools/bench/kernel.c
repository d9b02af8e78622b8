/* The benchmarks that run in the kernel, for run=bench. */
#include "arch/riscv/cpu.h"
#include "kernel/lib/online.h"
#include "kernel/lib/text.h"
#include "kernel/runners.h"
#include "mm/frames/descriptor.h"
#include "sync/print.h"
#include "tools/bench/contest.h"
#include "tools/bench/counting.h"

#include <hartwood/mm.h>

#define WARM_STEPS    2
#define COUNTED_STEPS 4
#define TLB_PAGES     16384
#define TLB_FLUSHES   10

static const char INSTRUCTIONS[] = "instructions/", THROUGHPUT[] = "throughput/";

/* Harts that share a core take turns of milliseconds, and a timed turn must hold several. */
static const struct bench_schedule few_harts = {.rounds = 8, .warm_up = 2000000, .timed = 4000000};
static const struct bench_schedule many_harts = {
    .rounds = 3, .warm_up = 6000000, .timed = 24000000};

void *bench_take_scratch(size_t bytes)
{
    const struct mm_page *const first = mm_alloc_pages(mm_pages_for(bytes), MM_ZERO);
    if (first == NULL)
        sync_panic("bench: the machine has too little memory");
    return mm_page_address(first);
}

void bench_give_scratch(void *scratch, size_t bytes)
{
    mm_free_pages(mm_address_to_page(scratch), mm_pages_for(bytes));
}

struct span {
    const volatile char *bytes;
    size_t pages;
};

/*
 * QEMU's software TLB is direct-mapped, holds 4 KiB pages only, and doubles at a flush that finds
 * it well filled. Left small, its conflicts would make the cost of a load depend on where pages
 * lie, and so on the number of harts. This brings it to the same large size in every boot.
 */
static void grow_tlb(unsigned cpu, void *arg)
{
    (void)cpu;
    const struct span *const span = arg;
    for (unsigned flush = 0; flush < TLB_FLUSHES; flush++) {
        for (size_t i = 0; i < span->pages; i++)
            (void)span->bytes[i * MM_PAGE_SIZE];
        riscv_flush_tlb();
    }
}

static void grow_tlbs(void)
{
    const size_t pages = min_size(TLB_PAGES, mm_nr_free_pages() / 8);
    void *const scratch = bench_take_scratch(pages * MM_PAGE_SIZE);
    hartwood_run_on_all(grow_tlb, &(struct span){scratch, pages});
    bench_give_scratch(scratch, pages * MM_PAGE_SIZE);
}

/*
 * For fences.py: a function with a known number of each kind that it counts, of which a few are
 * jumped over, and room for the instructions that it moves aside.
 */
void bench_known_ordering(void);
__asm__(".pushsection .text\n"
        "bench_known_ordering: fence; fence rw, rw; fence w, r; fence r, rw; fence rw, w\n"
        "csrr t0, sscratch; csrw sscratch, t0; csrs sscratch, t0; csrsi sscratch, 0\n"
        "amoadd.w zero, zero, (a0); amoor.w.aqrl zero, zero, (a0)\n"
        "lr.w t0, (a0); sc.w t0, t0, (a0)\n"
        "ret; fence; amoadd.w zero, zero, (a0)\n"
        "bench_detours: .skip 16384\n"
        "bench_detours_end:\n"
        ".popsection");

static void count_known_ordering(void)
{
    uint32_t word = 0;
    uint64_t instructions = 0;
    bench_count(BENCH_CALL(bench_known_ordering, (uintptr_t)&word), &instructions);
    bench_sample("calibration", "pairs", 1);
    bench_sample("calibration", "allocate", instructions);
    bench_sample("calibration", "free", 0);
}

/* Used by CPU 0 only. */
static struct {
    struct bench_allocator allocator;
    uint64_t allocating, freeing;
} counted;

static void *counted_allocate(size_t size, unsigned flags)
{
    return (void *)bench_count(BENCH_CALL(counted.allocator.allocate, size, flags),
                               &counted.allocating);
}

static void counted_release(void *block, size_t size)
{
    bench_count(BENCH_CALL(counted.allocator.release, (uintptr_t)block, size), &counted.freeing);
}

static void count_instructions(const char *label, const struct bench_workload *workload)
{
    counted.allocator = workload->pages ? bench_pages : bench_kmalloc;
    struct bench_player player = {
        .allocator = {"hartwood", counted_allocate, counted_release, NULL},
        .workload = workload,
        .cpus = 1};
    bench_enter(&player);
    bench_run_steps(&player, WARM_STEPS);
    counted.allocating = counted.freeing = 0;
    bench_sample(label, "pairs", bench_run_steps(&player, COUNTED_STEPS));
    bench_sample(label, "allocate", counted.allocating);
    bench_sample(label, "free", counted.freeing);
    bench_leave(&player);
}

/* With these, the loop of a page workload reads and writes nothing that two harts share. */
static void *allocate_nothing(size_t size, unsigned flags)
{
    (void)flags;
    return (void *)size;
}

static void release_nothing(void *block, size_t size)
{
    (void)block;
    (void)size;
}

static void time_throughput(const char *label, const struct bench_workload *workload)
{
    struct bench_player players[] = {
        {.allocator = {"control", allocate_nothing, release_nothing, NULL},
         .workload = &bench_page_workloads[0],
         .cpus = hartwood_count_online()},
        {.allocator = workload->pages ? bench_pages : bench_kmalloc,
         .workload = workload,
         .cpus = hartwood_count_online()},
    };
    bench_contest(label, players, SYNC_COUNT_OF(players),
                  hartwood_count_online() <= 2 ? &few_harts : &many_harts);
}

static unsigned run_rows(const char *table, const char *part, const struct bench_workload *work)
{
    const bool counting = table == INSTRUCTIONS;
    unsigned rows = 0;
    for (; work->name != NULL; work++) {
        if (!bench_selects(part, work->name))
            continue;
        char label[BENCH_LABEL_SIZE];
        sync_format(label, sizeof(label), "%s%s", table, work->name);
        if (work->kind == BENCH_HANDOFF && (counting || hartwood_count_online() == 1))
            sync_printf("bench: %s is left out, since it needs two harts\n", label);
        else if (counting)
            count_instructions(label, work);
        else
            time_throughput(label, work);
        rows++;
    }
    return rows;
}

/*
 * Times the workloads that have the text of test= in their names, or with test=instructions/TEXT
 * counts their instructions, and prints the samples. If it cannot, it says why.
 */
static enum hartwood_verdict run_bench(const struct hartwood_options *options)
{
    const char *const counted_part = text_after(options->test, INSTRUCTIONS);
    const char *const table = counted_part != NULL ? INSTRUCTIONS : THROUGHPUT;
    const char *const part = counted_part != NULL ? counted_part : options->test;
    if (table == INSTRUCTIONS && !bench_counts_are_exact()) {
        sync_printf("bench: instret is not exact; QEMU needs -icount shift=0\n");
        return HARTWOOD_FAILED;
    }
    if (table == THROUGHPUT)
        grow_tlbs();
    else
        count_known_ordering();
    mm_drain();
    const size_t free_pages = mm_nr_free_pages();
    unsigned rows = run_rows(table, part, bench_object_workloads);
    rows += run_rows(table, part, bench_page_workloads);
    if (table == INSTRUCTIONS)
        rows += run_rows(table, part, bench_flagged_workloads);
    bench_expect_free_pages(free_pages);
    if (rows == 0)
        sync_printf("bench: no workload has \"%s\" in its name\n", part);
    return rows != 0 ? HARTWOOD_PASSED : HARTWOOD_FAILED;
}

KERNEL_RUNNER(bench_runner) = {.role = KERNEL_RUNS_BENCH, .run = run_bench};
