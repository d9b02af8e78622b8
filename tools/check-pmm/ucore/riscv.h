/* The start of memory, and the one register that an allocator touches. */
#ifndef UCORE_RISCV_H
#define UCORE_RISCV_H

#include <defs.h>

#define DRAM_BASE   0x80000000
#define SSTATUS_SIE 2UL

extern unsigned long ucore_csr_sstatus;

#define read_csr(name)        (ucore_csr_##name)
#define set_csr(name, bits)   (ucore_csr_##name |= (bits))
#define clear_csr(name, bits) (ucore_csr_##name &= ~(bits))

/*
 * The host chooses where memory is mapped. These replace the fixed addresses of a student's own
 * memlayout.h too, because pmm.h includes this file after that one.
 */
extern uint64_t va_pa_offset;
#undef PHYSICAL_MEMORY_OFFSET
#undef KERNBASE
#undef KERNEL_BEGIN_VADDR
#define PHYSICAL_MEMORY_OFFSET va_pa_offset
#define KERNBASE               (0x80200000 + va_pa_offset)
#define KERNEL_BEGIN_VADDR     KERNBASE

#endif
