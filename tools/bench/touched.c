/*
 * How many distinct pages the objects of `lifetimes` ever lie on. It counts the addresses that a
 * contender returns, so the rule is the same for all, and nobody's own records are included.
 */
#include "tools/bench/host.h"

#include <hartwood/mm.h>

#include <stdatomic.h>
#include <stdlib.h>

#define STEPS_PER_ROUND 5
#define LIVE_GRAIN      4096 /* bytes; a CPU adds to the shared count in steps of at least this */
#define ADDRESS_BITS    48
#define WORD_BITS       64

static struct bench_allocator watched;
static _Atomic uint64_t *seen; /* a bit for each page of the address space, nearly all untouched */
static atomic_long pages, live_bytes, peak_bytes;

static void note_page(uintptr_t page)
{
    const uint64_t bit = (uint64_t)1 << page % WORD_BITS;
    _Atomic uint64_t *const word = &seen[page / WORD_BITS];
    if ((atomic_load(word) & bit) == 0 && (atomic_fetch_or(word, bit) & bit) == 0)
        pages++;
}

static void note_live(long change)
{
    static _Thread_local long pending;
    pending += change;
    if (labs(pending) < LIVE_GRAIN)
        return;
    const long live = atomic_fetch_add(&live_bytes, pending) + pending;
    pending = 0;
    for (long peak = peak_bytes; peak < live;)
        atomic_compare_exchange_weak(&peak_bytes, &peak, live);
}

static void *allocate(size_t size, unsigned flags)
{
    void *const object = watched.allocate(size, flags);
    const uintptr_t start = (uintptr_t)object;
    if ((start + size) >> ADDRESS_BITS != 0)
        sync_panic("bench: %s returned an address of over %d bits", watched.name, ADDRESS_BITS);
    for (uintptr_t page = start / MM_PAGE_SIZE; page * MM_PAGE_SIZE < start + size; page++)
        note_page(page);
    note_live((long)size);
    return object;
}

static void release(void *object, size_t size)
{
    if (object != NULL)
        note_live(-(long)*(const size_t *)object);
    watched.release(object, size);
}

static void count_pages(const char *label, unsigned contender, const void *cpus)
{
    watched = bench_contender(contender);
    seen = bench_take_scratch((size_t)1 << (ADDRESS_BITS - MM_PAGE_SHIFT - 3));
    struct bench_player player = {
        .allocator = {.name = watched.name, .allocate = allocate, .release = release},
        .workload = &bench_program_workloads[0],
        .cpus = *(const unsigned *)cpus,
    };
    bench_start_machine(4 * GIB, 2, "");
    bench_enter(&player);
    for (unsigned step = 0; step < STEPS_PER_ROUND * bench_rounds; step++)
        bench_run_steps(&player, 1);
    bench_leave(&player);
    bench_stop_machine();
    bench_sample(label, watched.name, (uint64_t)pages * MM_PAGE_SIZE);
    if (contender == BENCH_PEERS)
        bench_sample(label, "live", (uint64_t)peak_bytes);
}

void bench_touched(void)
{
    for (unsigned cpus = 1; cpus <= 2; cpus++) {
        char label[BENCH_LABEL_SIZE];
        if (bench_row(label, "touched/%s/%u", bench_program_workloads[0].name, cpus))
            bench_each_afresh(label, count_pages, &cpus);
    }
}
