/*
 * The port: all that mm/ and sync/ need from the kernel around them, besides memset and memcpy.
 *
 * Write a header named hartwood_port.h and put its folder on the include path. It defines the six
 * hooks below, as static inline functions or as prototypes of your own functions. The allocator
 * is C, so a kernel in C++ puts the prototypes inside extern "C".
 *
 *   struct hartwood_cpu_area *hartwood_port_cpu(void);
 *       This CPU's element of mm_config.cpu_areas. Called with interrupts off.
 *   unsigned long hartwood_port_irq_save(void);
 *       Turns interrupts off. Returns nonzero if they were on. A compiler barrier.
 *   void hartwood_port_irq_restore(unsigned long saved);
 *       Undoes the hartwood_port_irq_save that returned `saved`. A compiler barrier.
 *   void hartwood_port_relax(unsigned long spins);
 *       Called in each turn of a wait loop; `spins` counts the turns from 0. May do nothing.
 *   void hartwood_port_print(const char *text, size_t length);
 *       Writes to the console. Must not call the allocator, nor take a lock under which any CPU
 *       does.
 *   __attribute__((noreturn)) void hartwood_port_panic(const char *message);
 *       Shows the message, which has no final newline, and stops the machine.
 *
 * The macros at the end are optional. Their defaults are correct everywhere.
 */
#ifndef HARTWOOD_PORT_INTERFACE_H
#define HARTWOOD_PORT_INTERFACE_H

#include <hartwood/cpu.h>

#include <hartwood_port.h>

/* Atomic stores of 32 or 64 bits, for a compiler that would make them read-modify-writes. */
#ifndef HARTWOOD_PORT_STORE_RELAXED
#define HARTWOOD_PORT_STORE_RELAXED(word, value) __atomic_store_n(word, value, __ATOMIC_RELAXED)
#define HARTWOOD_PORT_STORE_RELEASE(word, value) __atomic_store_n(word, value, __ATOMIC_RELEASE)
#endif

/* An acquire load of 32 or 64 bits, for a compiler that would follow it with a full fence. */
#ifndef HARTWOOD_PORT_LOAD_ACQUIRE
#define HARTWOOD_PORT_LOAD_ACQUIRE(word) __atomic_load_n(word, __ATOMIC_ACQUIRE)
#endif

/*
 * A pair of fences that together order a store before a later load on both sides. LIGHT runs in
 * every allocator call and HEAVY rarely. LIGHT may be a mere compiler barrier if HEAVY forces a
 * full fence on every other CPU, even one with interrupts off, as Linux's membarrier does.
 */
#ifndef HARTWOOD_PORT_FENCE_LIGHT
#define HARTWOOD_PORT_FENCE_LIGHT() __atomic_thread_fence(__ATOMIC_SEQ_CST)
#define HARTWOOD_PORT_FENCE_HEAVY() __atomic_thread_fence(__ATOMIC_SEQ_CST)
#endif

/*
 * Sends this CPU's stores on their way before it waits for another. T-Head's C910 can hold a store
 * back for as long as only loads follow it, and the other CPU may be waiting for that store.
 */
#ifndef HARTWOOD_PORT_FLUSH_STORES
#ifdef __riscv
#define HARTWOOD_PORT_FLUSH_STORES() __asm__ volatile("fence w, o" : : : "memory")
#else
#define HARTWOOD_PORT_FLUSH_STORES() ((void)0)
#endif
#endif

/* Runs before every atomic operation, so that a scheduler can switch CPUs there. */
#ifndef HARTWOOD_PORT_BEFORE_ATOMIC
#define HARTWOOD_PORT_BEFORE_ATOMIC(word) ((void)(word))
#endif

/* Tell a checker such as ASan which bytes nobody may touch. Used with HARTWOOD_DEBUG only. */
#ifndef HARTWOOD_PORT_HIDE
#define HARTWOOD_PORT_HIDE(start, size)   ((void)(start), (void)(size))
#define HARTWOOD_PORT_EXPOSE(start, size) ((void)(start), (void)(size))
#endif

#endif
