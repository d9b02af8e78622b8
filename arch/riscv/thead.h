/*
 * T-Head's C906 and C910 keep a memory type in the top bits of each leaf entry while the firmware
 * has XTheadMae on. A type of zero means uncached and unshared, where atomics do not work.
 */
#ifndef ARCH_RISCV_THEAD_H
#define ARCH_RISCV_THEAD_H

#include <stdint.h>

/*
 * The bits that a leaf entry for RAM needs on this hart; 0 on all others. `read_status` reads
 * th.sxstatus, and is called only on a T-Head core: another vendor may use its number otherwise.
 */
uint64_t thead_ram_type(uint64_t vendor_id, uint64_t (*read_status)(void));

/* Only with paging off. 0 if the hart has no such register. */
uint64_t thead_read_status(void);

#endif
