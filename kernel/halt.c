#include "kernel/halt.h"

#include "arch/riscv/cpu.h"
#include "arch/riscv/layout.h"
#include "arch/riscv/sbi.h"
#include "kernel/console.h"
#include "kernel/harts.h"
#include "kernel/lib/machine.h"
#include "kernel/timer.h"

#define MAX_FRAMES          32
#define STOP_WITHIN_SECONDS 5

/* Where a hart is. Outside a trap only `fp` is known. */
struct place {
    uintptr_t pc, ra, fp;
};

#define PLACE_OF(frame)                                                                            \
    ((frame) != NULL ? (struct place){(frame)->pc, (frame)->ra, (frame)->fp}                       \
                     : (struct place){.fp = (uintptr_t)__builtin_frame_address(0)})

static struct sync_u32 halting_cpu; /* its number plus one; the first to set it wins */

/* A hart writes its place, and then releases `stopped`. */
static struct {
    struct place place;
    struct sync_u32 stopped;
} others[HARTWOOD_MAX_CPUS];

static _Noreturn void sleep_for_ever(void)
{
    for (;;)
        riscv_wait_for(0);
}

void halt_if_asked(const struct trap_frame *frame)
{
    const uint32_t halting = sync_load(&halting_cpu);
    if (halting == 0 || halting == this_cpu() + 1)
        return;
    hartwood_port_irq_save();
    others[this_cpu()].place = PLACE_OF(frame);
    sync_store_release(&others[this_cpu()].stopped, 1);
    sleep_for_ever();
}

static bool has_stopped(unsigned cpu)
{
    return sync_load_acquire(&others[cpu].stopped) != 0; /* pairs with halt_if_asked */
}

static bool is_other_online(unsigned cpu)
{
    return cpu != this_cpu() && hartwood_cpu_is_online(cpu);
}

static _Noreturn void finish(bool passed)
{
    sync_printf("RESULT: %s\n", passed ? "PASS" : "FAIL");
    sbi_shut_down(!passed);
    sleep_for_ever();
}

/* Returns on one hart only, once. It takes no lock, since a stopped hart may hold any. */
static void take_over(void)
{
    hartwood_port_irq_save();
    if (sync_compare_swap(&halting_cpu, 0, this_cpu() + 1) != 0) {
        halt_if_asked(NULL);
        console_seize();
        sync_printf("panic: a second fault, while reporting the first\n");
        finish(false);
    }
    harts_interrupt(harts_online());
    unsigned naps = STOP_WITHIN_SECONDS * PATIENT_NAPS_PER_SECOND;
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        for (; naps != 0 && is_other_online(cpu) && !has_stopped(cpu); naps--)
            timer_nap(PATIENT_NAP);
    }
    console_seize();
}

static bool is_code(uintptr_t address)
{
    return address >= (uintptr_t)image_start && address < (uintptr_t)text_end;
}

/* Below its frame pointer a function keeps its return address, then its caller's frame pointer. */
static void print_backtrace(struct place place)
{
    if (place.pc != 0)
        sync_printf("  pc [<0x%lx>]\n", place.pc);
    /* After a wild jump, no frame knows where it came from. */
    if (!is_code(place.pc) && is_code(place.ra)) {
        sync_printf("  [<0x%lx>]\n", place.ra);
        place.ra = 0;
    }
    for (unsigned depth = 0; place.fp % 16 == 0 && harts_is_stack(place.fp - 16); depth++) {
        if (depth == MAX_FRAMES) {
            sync_printf("  ...\n");
            return;
        }
        const uintptr_t *const record = (const uintptr_t *)place.fp;
        /* GCC leaves out a leaf function's return address, which is still in its register. */
        const bool is_leaf = !is_code(record[-1]);
        const uintptr_t caller = is_leaf ? place.ra : record[-1];
        if (is_code(caller))
            sync_printf("  [<0x%lx>]\n", caller);
        place = (struct place){.fp = is_leaf ? record[-1] : record[-2]};
    }
}

static void report(const struct trap_frame *frame, const char *message)
{
    take_over();
    sync_printf("panic: hart %lu (cpu %u): %s\nbacktrace:\n", hartwood_cpu_hart_id(this_cpu()),
                this_cpu(), message);
    print_backtrace(PLACE_OF(frame));
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (is_other_online(cpu) && !has_stopped(cpu))
            sync_printf("hart %lu (cpu %u) did not stop: it is busy with interrupts off\n",
                        hartwood_cpu_hart_id(cpu), cpu);
    }
}

void hartwood_port_panic(const char *message)
{
    report(NULL, message);
    finish(false);
}

void halt_for_trap(const struct trap_frame *frame, const char *message)
{
    report(frame, message);
    finish(false);
}

void halt_for_hang(unsigned seconds)
{
    char message[64];
    sync_format(message, sizeof(message), "hang: no output for %u s", seconds);
    report(NULL, message);
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (has_stopped(cpu)) {
            sync_printf("hart %lu (cpu %u) was at:\n", hartwood_cpu_hart_id(cpu), cpu);
            print_backtrace(others[cpu].place);
        }
    }
    finish(false);
}

void halt_with_error(const char *format, ...)
{
    take_over();
    sync_printf("error: ");
    va_list arguments;
    va_start(arguments, format);
    sync_vprintf(format, arguments);
    va_end(arguments);
    sync_printf("\n");
    finish(false);
}

void halt_with_result(bool passed)
{
    take_over();
    finish(passed);
}
