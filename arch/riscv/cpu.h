/* The registers and instructions of one hart. */
#ifndef ARCH_RISCV_CPU_H
#define ARCH_RISCV_CPU_H

#include <stdint.h>

#define CSR_WRITE(name, value) __asm__ volatile("csrw " #name ", %0" : : "r"(value) : "memory")
#define CSR_CLEAR(name, bits)  __asm__ volatile("csrc " #name ", %0" : : "r"(bits) : "memory")

#define SSTATUS_SIE 2UL

/* Bits of sie and sip */
#define INTERRUPT_IPI   (1UL << 1)
#define INTERRUPT_TIMER (1UL << 5)

static inline void riscv_enable_interrupts(void)
{
    CSR_WRITE(sie, INTERRUPT_IPI | INTERRUPT_TIMER);
}

/* Sleeps until one of `interrupts` is pending, without taking it. Interrupts must be off. */
static inline void riscv_wait_for(unsigned long interrupts)
{
    unsigned long status;
    __asm__ volatile("csrrc %0, sstatus, %2\n"
                     "csrw sie, %1\n"
                     "wfi\n"
                     "csrw sie, zero\n"
                     "csrw sstatus, %0"
                     : "=&r"(status)
                     : "r"(interrupts), "r"(SSTATUS_SIE)
                     : "memory");
}

static inline uint64_t riscv_time(void)
{
    uint64_t ticks;
    __asm__ volatile("rdtime %0" : "=r"(ticks));
    return ticks;
}

/* Only where riscv_try_stimecmp has succeeded. By number, for assemblers older than Sstc. */
static inline void riscv_set_stimecmp(uint64_t deadline)
{
    CSR_WRITE(0x14d, deadline);
}

static inline void riscv_flush_tlb(void)
{
    __asm__ volatile("sfence.vma" : : : "memory");
}

/* Orders memory, devices and CSRs alike. */
static inline void riscv_fence(void)
{
    __asm__ volatile("fence" : : : "memory");
}

#endif
