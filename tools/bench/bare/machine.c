#include "tools/bench/bare/machine.h"

#include "sync/base.h"
#include "sync/print.h"

#include <hartwood/port.h>

#define UART       ((volatile char *)0x10000000)
#define POWER      ((volatile uint32_t *)0x100000)
#define EXIT_PASS  0x5555U
#define EXIT_FAIL  0x13333U
#define HUGE_BYTES (2UL << 20)

extern char end[];
void bare_start(void);

static struct hartwood_cpu_area area;

__asm__(".pushsection .bss\n .balign 16\n .skip 32768\n stack_top:\n .popsection\n"
        ".pushsection .entry, \"ax\"\n"
        "la sp, stack_top; la t0, 1f; csrw mtvec, t0; tail bare_start\n"
        ".balign 4\n 1: la a0, 2f; tail hartwood_port_panic\n"
        "2: .string \"the hart took a trap\"\n .balign 4\n"
        ".popsection");

void hartwood_port_relax(unsigned long spins)
{
    (void)spins;
}

void hartwood_port_print(const char *text, size_t length)
{
    while (length-- > 0)
        *UART = *text++;
}

void hartwood_port_panic(const char *message)
{
    sync_printf("panic: %s\n", message);
    for (;;)
        *POWER = EXIT_FAIL;
}

uint64_t bare_free_start(void)
{
    return align_up((uintptr_t)end, HUGE_BYTES);
}

const char *bare_start_allocator(uint64_t start, uint64_t stop)
{
    const struct mm_range range = {.start = start, .end = stop};
    return mm_init(
        &(struct mm_config){.ranges = &range, .range_count = 1, .cpu_areas = &area, .cpus = 1});
}

void bare_start(void)
{
    riscv_this_area = &area;
    bare_main();
    for (;;)
        *POWER = EXIT_PASS;
}
