/* The order in which the kernel starts, and the program that it then runs. */
#include "arch/riscv/cpu.h"
#include "arch/riscv/layout.h"
#include "arch/riscv/sbi.h"
#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"
#include "kernel/base/halt.h"
#include "kernel/base/watchdog.h"
#include "kernel/crash.h"
#include "kernel/lib/online.h"
#include "kernel/memory.h"
#include "kernel/monitor/monitor.h"
#include "kernel/runners.h"
#include "kernel/smp/harts.h"
#include "kernel/smp/jobs.h"
#include "kernel/smp/timer.h"
#include "kernel/survey.h"
#include "kernel/vm/direct_map.h"
#include "sync/cpu.h"

/* How long the console may be silent. Under an emulator, each hart slows all the others. */
#define QUIET_SECONDS          60
#define QUIET_SECONDS_PER_HART 2

void kernel_boot(uint64_t hart_id, uint64_t tree)
{
    cpus_set_boot_hart(hart_id);
    sbi_init(image_offset);
    sync_printf("\nHartwood " HARTWOOD_VERSION "%s: loaded at 0x%lx on hart %lu, SBI %lu.%lu%s\n",
                HARTWOOD_DEBUG ? " (debug)" : "", image_to_physical(image_start), hart_id,
                sbi_version() >> 24, sbi_version() & 0xffffff,
                efi_handover.map_size != 0 ? ", from UEFI" : "");
    survey_machine(tree);
    clock_init(machine.board.timebase);
    timer_start();
    direct_map_init(&machine.map);
    memory_start(kernel_bytes_to_set_aside(&machine.options));
    harts_leave_boot_stack();
}

static bool run_program(const struct hartwood_options *options)
{
    if (options->crash[0] != '\0')
        return crash_run(options);
    switch (options->program) {
    case HARTWOOD_RUN_MONITOR:
        return monitor_run(options, kernel_runner(KERNEL_RUNS_TESTS), memory_next_spare);
    case HARTWOOD_RUN_BENCH:
        hartwood_set_trimming(false); /* so that instruction counts repeat */
        return kernel_runner(KERNEL_RUNS_BENCH)(options) == HARTWOOD_PASSED;
    default:
        return kernel_runner(KERNEL_RUNS_TESTS)(options) == HARTWOOD_PASSED;
    }
}

void kernel_hart_main(void)
{
    if (this_cpu() != 0) {
        harts_arrive();
        jobs_serve();
    }
    watchdog_set_limit(QUIET_SECONDS + QUIET_SECONDS_PER_HART * sync_cpu_count());
    riscv_enable_interrupts();
    harts_start();
    memory_end_boot();
    sync_printf("smp: %u harts online\n", hartwood_count_online());
    halt_with_result(run_program(&machine.options));
}
