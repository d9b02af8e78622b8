#include "kernel/base/halt.h"

#include "arch/riscv/layout.h"
#include "arch/riscv/sbi.h"
#include "kernel/base/console.h"
#include "kernel/base/cpus.h"
#include "kernel/base/park.h"
#include "kernel/base/stacks.h"

#define MAX_FRAMES 32

static _Noreturn void finish(bool passed)
{
    sync_printf("RESULT: %s\n", passed ? "PASS" : "FAIL");
    sbi_shut_down(!passed);
    park_self();
}

/* Returns on one hart only, once. */
static void take_over(void)
{
    const bool first = park_others();
    console_seize();
    if (!first) {
        sync_printf("panic: a second fault, while reporting the first\n");
        finish(false);
    }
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
    for (unsigned depth = 0; place.fp % 16 == 0 && stacks_contain(place.fp - 16); depth++) {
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

static void print_panic(const struct trap_frame *frame, const char *message)
{
    take_over();
    sync_printf("panic: hart %lu (cpu %u): %s\nbacktrace:\n", hartwood_cpu_hart_id(this_cpu()),
                this_cpu(), message);
    print_backtrace(PLACE_OF(frame));
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (cpus_is_other_online(cpu) && park_place_of(cpu) == NULL)
            sync_printf("hart %lu (cpu %u) did not stop: it is busy with interrupts off\n",
                        hartwood_cpu_hart_id(cpu), cpu);
    }
}

void hartwood_port_panic(const char *message)
{
    print_panic(NULL, message);
    finish(false);
}

void halt_for_trap(const struct trap_frame *frame, const char *message)
{
    print_panic(frame, message);
    finish(false);
}

void halt_for_hang(unsigned seconds)
{
    char message[64];
    sync_format(message, sizeof(message), "hang: no output for %u s", seconds);
    print_panic(NULL, message);
    for (unsigned cpu = 0; cpu < HARTWOOD_MAX_CPUS; cpu++) {
        if (park_place_of(cpu) != NULL) {
            sync_printf("hart %lu (cpu %u) was at:\n", hartwood_cpu_hart_id(cpu), cpu);
            print_backtrace(*park_place_of(cpu));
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
