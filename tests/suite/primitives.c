/* sync/: formatting, atomics, spinlocks, the barrier and per-CPU data. */
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "sync/barrier.h"
#include "sync/print.h"
#include "sync/spinlock.h"
#include "tests/suite/lists.h"
#include "tests/suite/tools.h"

#define TURNS          2000
#define BARRIER_ROUNDS 8

static void format(void)
{
    char text[64];
    CHECK(sync_format(text, sizeof(text), "%d|%5u|%-4x|%03d|%c%%", -7, 42U, 0xabU, 5, 'z') == 20);
    CHECK(text_equal(text, "-7|   42|ab  |005|z%"));
    sync_format(text, sizeof(text), "%lld %zu", (long long)INT64_MIN, SIZE_MAX);
    CHECK(text_equal(text, "-9223372036854775808 18446744073709551615"));
    sync_format(text, sizeof(text), "%p|%.2s|%*s", (void *)0x80200000, "abc", 3, "d");
    CHECK(text_equal(text, "0x80200000|ab|  d"));
    CHECK(sync_format(text, 4, "%s", "too long") == 3 && text_equal(text, "too"));
    CHECK(sync_format(text, 0, "x") == 0 && text_equal(text, "too"));
}

struct counters {
    struct sync_u32 added, swapped;
    struct sync_u64 cpus;
};

static void count_atomically(unsigned cpu, void *arg)
{
    struct counters *const counters = arg;
    const uint64_t bit = (uint64_t)1 << cpu;
    CHECK(sync_this_cpu() == sync_cpu_of(cpu) && sync_this_cpu()->id == cpu);
    for (unsigned i = 0; i < TURNS; i++) {
        sync_fetch_add(&counters->added, 3);
        sync_fetch_sub(&counters->added, 2);
        uint32_t seen = 0;
        for (uint32_t found;
             (found = sync_compare_swap(&counters->swapped, seen, seen + 1)) != seen;)
            seen = found;
        CHECK((sync_fetch_or64(&counters->cpus, bit) & bit) == 0);
        CHECK((sync_fetch_and64(&counters->cpus, ~bit) & bit) != 0);
    }
}

static void atomics(void)
{
    struct counters counters = {0};
    hartwood_run_on_all(count_atomically, &counters);
    CHECK(sync_load(&counters.added) == TURNS * online_cpus());
    CHECK(sync_load(&counters.swapped) == TURNS * online_cpus());
}

struct guarded {
    struct sync_lock lock;
    volatile uint64_t count; /* so that each turn reads and writes it */
};

static void count_under_lock(unsigned cpu, void *arg)
{
    (void)cpu;
    struct guarded *const guarded = arg;
    for (unsigned i = 0; i < TURNS; i++) {
        const unsigned long saved = sync_lock_irq(&guarded->lock);
        const uint64_t count = guarded->count;
        const unsigned long nested = hartwood_port_irq_save();
        hartwood_port_irq_restore(nested);
        CHECK(nested == 0);
        guarded->count = count + 1;
        sync_unlock_irq(&guarded->lock, saved);
    }
}

static uint64_t waits_of_all_cpus(void)
{
    uint64_t waits = 0;
    for (unsigned cpu = 0; cpu < machine_stats().cpus; cpu++)
        waits += cpu_stats(cpu).locks_contended;
    return waits;
}

static void spinlock(void)
{
    const uint64_t waits = waits_of_all_cpus();
    struct guarded guarded = {.lock = SYNC_LOCK_INIT("test", SYNC_RANK_CALLER)};
    hartwood_run_on_all(count_under_lock, &guarded);
    CHECK(guarded.count == (uint64_t)TURNS * online_cpus());
    CHECK(guarded.lock.acquired == guarded.count && guarded.lock.contended <= guarded.count);
    CHECK(waits_of_all_cpus() - waits >= guarded.lock.contended);
}

struct meeting {
    struct sync_barrier barrier;
    unsigned rounds[HARTWOOD_MAX_CPUS];
};

static void meet(unsigned cpu, void *arg)
{
    struct meeting *const meeting = arg;
    for (unsigned round = 1; round <= BARRIER_ROUNDS; round++) {
        meeting->rounds[cpu] = round;
        sync_barrier_wait(&meeting->barrier);
        for (unsigned other = 0; other < sync_cpu_count(); other++)
            CHECK(meeting->rounds[other] == (hartwood_cpu_is_online(other) ? round : 0));
        sync_barrier_wait(&meeting->barrier);
    }
}

static void barrier(void)
{
    struct meeting meeting = {0};
    sync_barrier_init(&meeting.barrier, online_cpus());
    hartwood_run_on_all(meet, &meeting);
}

const struct test sync_tests[] = {
    {"sync.format", format},
    {"sync.atomics", atomics},
    {"sync.spinlock", spinlock},
    {"sync.barrier", barrier},
    {NULL, NULL},
};
