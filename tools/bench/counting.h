/* Counts the instructions of one call. It needs no header, because it is also built into Linux. */
#ifndef TOOLS_BENCH_COUNTING_H
#define TOOLS_BENCH_COUNTING_H

struct bench_call {
    void (*function)(void);
    unsigned long arguments[6];
};

#define BENCH_CALL(function, ...) ((struct bench_call){(void (*)(void))(function), {__VA_ARGS__}})

/*
 * Makes the call with interrupts off, and returns its result. Adds to `total` its instructions,
 * from its first to its return, both included.
 */
static inline unsigned long bench_count(struct bench_call call, unsigned long *total)
{
    unsigned long interrupts, before, after;
    __asm__ volatile("csrrw %0, sie, zero" : "=r"(interrupts) : : "memory");
    register unsigned long a0 __asm__("a0") = call.arguments[0];
    register unsigned long a1 __asm__("a1") = call.arguments[1];
    register unsigned long a2 __asm__("a2") = call.arguments[2];
    register unsigned long a3 __asm__("a3") = call.arguments[3];
    register unsigned long a4 __asm__("a4") = call.arguments[4];
    register unsigned long a5 __asm__("a5") = call.arguments[5];
    __asm__ volatile("rdinstret %0\n jalr %8\n rdinstret %1"
                     : "=&r"(before), "=r"(after), "+r"(a0), "+r"(a1), "+r"(a2), "+r"(a3), "+r"(a4),
                       "+r"(a5)
                     : "r"(call.function)
                     : "ra", "a6", "a7", "t0", "t1", "t2", "t3", "t4", "t5", "t6", "memory");
    const unsigned long result = a0;
    __asm__ volatile("csrw sie, %0" : : "r"(interrupts) : "memory");
    *total += after - before - 2; /* the jalr and one rdinstret */
    return result;
}

/* Eleven instructions, for checking the counter. */
__attribute__((naked, unused)) static void bench_ten_nops(void)
{
    __asm__(".rept 10\n nop\n .endr\n ret");
}

/* False unless QEMU runs with -icount shift=0. */
static inline _Bool bench_counts_are_exact(void)
{
    unsigned long total = 0;
    bench_count(BENCH_CALL(bench_ten_nops, 0), &total);
    return total == 11;
}

#endif
