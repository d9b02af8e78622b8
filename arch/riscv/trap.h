/* Traps. An interrupt runs on the stack that it finds; an exception on the hart's fault stack. */
#ifndef ARCH_RISCV_TRAP_H
#define ARCH_RISCV_TRAP_H

#include <stdbool.h>
#include <stdint.h>

#define CAUSE_INTERRUPT        (1UL << 63)
#define CAUSE_IPI              (CAUSE_INTERRUPT | 1)
#define CAUSE_TIMER            (CAUSE_INTERRUPT | 5)
#define CAUSE_FETCH_PAGE_FAULT 12UL
#define CAUSE_LOAD_PAGE_FAULT  13UL
#define CAUSE_STORE_PAGE_FAULT 15UL

/* trap.S knows this layout. The last two fields double as a frame record for backtraces. */
struct trap_frame {
    uint64_t temporaries[15];
    uint64_t ra, sp;
    uint64_t cause, address, status, enabled_interrupts;
    uint64_t fp, pc;
};

/* The kernel supplies it. Interrupts are off. The hart resumes at frame->pc. */
void kernel_trap(struct trap_frame *frame);

/* Each returns false instead of faulting. */
bool riscv_try_read(const void *address, uint64_t *value);
bool riscv_try_write(void *address, uint64_t value);
bool riscv_try_stimecmp(void);

/* If one of those three has faulted, makes it return false. */
static inline bool riscv_recover(struct trap_frame *frame)
{
    extern const char riscv_try_start[], riscv_try_failed[];
    if (frame->pc < (uintptr_t)riscv_try_start || frame->pc >= (uintptr_t)riscv_try_failed)
        return false;
    frame->pc = (uintptr_t)riscv_try_failed;
    return true;
}

#endif
