/* The ways in which a run ends. Each stops the other harts, and prints the RESULT line last. */
#ifndef KERNEL_BASE_HALT_H
#define KERNEL_BASE_HALT_H

#include "arch/riscv/trap.h"
#include "sync/print.h"

_Noreturn void halt_with_result(bool passed);

/* For a mistake in the options or the machine, where a backtrace would not help. */
SYNC_PRINTF(1) _Noreturn void halt_with_error(const char *format, ...);

/* Panics, like hartwood_port_panic. A hang shows where every hart is. */
_Noreturn void halt_for_trap(const struct trap_frame *frame, const char *message);
_Noreturn void halt_for_hang(unsigned seconds);

#endif
