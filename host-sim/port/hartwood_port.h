/* The port for threads on Linux. <hartwood/port.h> describes the hooks. */
#ifndef HOST_SIM_HARTWOOD_PORT_H
#define HOST_SIM_HARTWOOD_PORT_H

#include <hartwood/cpu.h>

#include <stdbool.h>

extern _Thread_local struct hartwood_cpu_area *sim_this_cpu
    __attribute__((tls_model("local-exec")));
extern _Thread_local bool sim_interrupts_off;

static inline struct hartwood_cpu_area *hartwood_port_cpu(void)
{
    return sim_this_cpu;
}

/* Threads get no interrupts. Debug builds keep the flag for the sake of the lock checks. */
static inline unsigned long hartwood_port_irq_save(void)
{
    if (!HARTWOOD_DEBUG)
        return 0;
    const bool were_on = !sim_interrupts_off;
    sim_interrupts_off = true;
    return were_on;
}

static inline void hartwood_port_irq_restore(unsigned long saved)
{
    if (HARTWOOD_DEBUG)
        sim_interrupts_off = saved == 0;
}

void hartwood_port_relax(unsigned long spins);
void hartwood_port_print(const char *text, size_t length);
_Noreturn void hartwood_port_panic(const char *message);

void sim_fence_all_threads(void);
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() sim_fence_all_threads()

#ifdef SIM_ASAN
#if !HARTWOOD_DEBUG
#error "SIM_ASAN needs HARTWOOD_DEBUG=1, which tells ASan of every allocation"
#endif
#include <sanitizer/asan_interface.h>
#define HARTWOOD_PORT_HIDE(start, size)   __asan_poison_memory_region(start, size)
#define HARTWOOD_PORT_EXPOSE(start, size) __asan_unpoison_memory_region(start, size)
#endif

#endif
