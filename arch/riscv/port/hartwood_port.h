/* The port for RISC-V in S-mode. <hartwood/port.h> describes the hooks. */
#ifndef ARCH_RISCV_HARTWOOD_PORT_H
#define ARCH_RISCV_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Set when a hart starts, and never changed. */
register struct hartwood_cpu_area *riscv_this_area __asm__("tp");

static inline struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return riscv_this_area;
}

/*
 * Interrupts are off when sie is 0. Unlike sstatus, it holds nothing else, so the old value needs
 * no mask and each hook is one instruction. The trap entry clears it too.
 */
static inline unsigned long hartwood_port_irq_save(void)
{
    unsigned long saved;
    __asm__ volatile("csrrw %0, sie, zero" : "=r"(saved) : : "memory");
    return saved;
}

static inline void hartwood_port_irq_restore(unsigned long saved)
{
    __asm__ volatile("csrw sie, %0" : : "r"(saved) : "memory");
}

void hartwood_port_relax(unsigned long spins);
void hartwood_port_print(const char *text, size_t length);
__attribute__((noreturn)) void hartwood_port_panic(const char *message);

#ifdef __cplusplus
}
#endif

/* GCC 12 would make each of these an amoswap. An aligned store is atomic as it is. */
#define HARTWOOD_PORT_STORE_RELAXED(word, value) (*(volatile __typeof__(*(word)) *)(word) = (value))
#define HARTWOOD_PORT_STORE_RELEASE(word, value)                                                   \
    do {                                                                                           \
        __asm__ volatile("fence rw, w" : : : "memory");                                            \
        HARTWOOD_PORT_STORE_RELAXED(word, value);                                                  \
    } while (0)

/* GCC 12 would use a full fence, which waits for devices too, for each of these. */
#define HARTWOOD_PORT_LOAD_ACQUIRE(word)                                                           \
    __extension__({                                                                                \
        const __typeof__(*(word)) loaded = __atomic_load_n(word, __ATOMIC_RELAXED);                \
        __asm__ volatile("fence r, rw" : : : "memory");                                            \
        loaded;                                                                                    \
    })
#define HARTWOOD_PORT_FENCE_LIGHT() __asm__ volatile("fence w, r" : : : "memory")
#define HARTWOOD_PORT_FENCE_HEAVY() __asm__ volatile("fence rw, rw" : : : "memory")

#endif
