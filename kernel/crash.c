#include "kernel/crash.h"

#include "kernel/base/cpus.h"
#include "kernel/base/halt.h"
#include "kernel/base/watchdog.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/online.h"
#include "kernel/lib/text.h"
#include "kernel/runners.h"
#include "kernel/vm/vmalloc.h"
#include "sync/barrier.h"
#include "sync/spinlock.h"

static const uint64_t constant = 1;
static uint32_t code_in_data = 0x00008067; /* ret */

static struct sync_barrier meeting;
static struct sync_lock never_unlocked = SYNC_LOCK_INIT("held for ever", SYNC_RANK_CALLER);

/* A fault on a started hart proves more than one on the boot hart. */
static unsigned last_cpu(void)
{
    return floor_log2(cpus_online());
}

static void call(unsigned cpu, void *function)
{
    (void)cpu;
    (*(void (**)(void))function)();
}

static void commit_panic(void)
{
    sync_panic("crash=panic was asked for");
}

static void panic_together(unsigned cpu, void *unused)
{
    (void)unused;
    sync_barrier_wait(&meeting);
    if (cpu % 2 == 0)
        sync_panic("crash=panic-all was asked for");
    __asm__ volatile("unimp");
}

static void commit_panic_on_all(void)
{
    sync_barrier_init(&meeting, hartwood_count_online());
    hartwood_run_on_all(panic_together, NULL);
}

static void commit_hang(void)
{
    watchdog_set_limit(1);
    for (;;) {
    }
}

/* The first CPU to take the lock waits for the others, which wait for the lock. */
static void lock_and_meet(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    sync_barrier_wait(&meeting);
    sync_lock_irq(&never_unlocked);
    watchdog_set_limit(1);
    sync_barrier_wait(&meeting);
}

static void commit_deadlock(void)
{
    if (last_cpu() == 0)
        halt_with_error("crash=deadlock needs two harts");
    sync_barrier_init(&meeting, hartwood_count_online());
    hartwood_run_on_all(lock_and_meet, NULL);
}

/* Not even the watchdog runs after this. */
static void freeze(unsigned cpu, void *unused)
{
    (void)cpu, (void)unused;
    hartwood_port_irq_save();
    for (;;) {
    }
}

static void commit_freeze(void)
{
    hartwood_run_on_all(freeze, NULL);
}

static void write_text(void)
{
    *(volatile char *)image_start = 0;
}

static void write_text_alias(void)
{
    *(volatile char *)physical_to_direct(image_to_physical(image_start)) = 0;
}

static void write_constant(void)
{
    *(volatile uint64_t *)&constant = 0;
}

static void jump_into_data(void)
{
    ((void (*)(void))(uintptr_t)&code_in_data)();
}

static void run_illegal_instruction(void)
{
    __asm__ volatile("unimp");
}

SYNC_NOINLINE static unsigned recurse(const volatile unsigned *depth)
{
    const volatile unsigned deeper = *depth + 1;
    return deeper == 0 ? 0 : recurse(&deeper) + deeper;
}

static void overflow_stack(void)
{
    const unsigned depth = 0;
    recurse(&depth);
}

static void read_until_fault(unsigned cpu, void *page)
{
    (void)cpu;
    (void)*(volatile char *)page; /* now it is in this hart's TLB */
    sync_barrier_wait(&meeting);
    for (;;)
        (void)*(volatile char *)page;
}

static void read_after_unmap(void)
{
    if (last_cpu() == 0)
        halt_with_error("crash=read-unmapped needs two harts");
    void *const page = vmalloc(1, 0);
    sync_barrier_init(&meeting, 2);
    hartwood_start_on(last_cpu(), read_until_fault, page);
    sync_barrier_wait(&meeting);
    vfree(page);
    hartwood_wait_for(last_cpu());
}

static void vfree_twice(void)
{
    void *const page = vmalloc(1, 0);
    vfree(page);
    vfree(page);
}

static const struct crash {
    const char *kind;
    void (*commit)(void);
    bool on_cpu_0; /* since it hands work to other CPUs */
} crashes[] = {
    {"panic", commit_panic, false},
    {"panic-all", commit_panic_on_all, true},
    {"hang", commit_hang, false},
    {"deadlock", commit_deadlock, true},
    {"freeze", commit_freeze, true},
    {"write-text", write_text, false},
    {"write-text-alias", write_text_alias, false},
    {"write-constant", write_constant, false},
    {"jump-data", jump_into_data, false},
    {"illegal-instruction", run_illegal_instruction, false},
    {"stack-overflow", overflow_stack, false},
    {"read-unmapped", read_after_unmap, true},
    {"vfree-twice", vfree_twice, false},
};

bool crash_run(const struct hartwood_options *options)
{
    for (const struct crash *crash = crashes; crash < crashes + SYNC_COUNT_OF(crashes); crash++) {
        if (text_equal(options->crash, crash->kind)) {
            void (*commit)(void) = crash->commit;
            hartwood_run_on(crash->on_cpu_0 ? 0 : last_cpu(), call, &commit);
            halt_with_error("crash=%s went unnoticed", options->crash);
        }
    }
    const enum hartwood_verdict verdict = kernel_runner(KERNEL_RUNS_CRASH)(options);
    if (verdict != HARTWOOD_ALL_SKIPPED)
        return verdict == HARTWOOD_PASSED;

    char kinds[256];
    size_t length = 0;
    for (size_t i = 0; i < SYNC_COUNT_OF(crashes); i++)
        length += sync_format(kinds + length, sizeof(kinds) - length, ", %s", crashes[i].kind);
    halt_with_error("crash= takes check%s, or a misuse from docs/debugging.md; not \"%s\"", kinds,
                    options->crash);
}
