/* From the firmware to C: what entry.S, early.c and efi.c hand to the kernel, and take from it. */
#ifndef ARCH_RISCV_BOOT_H
#define ARCH_RISCV_BOOT_H

#include <hartwood/cpu.h>

#include <stdint.h>

/* Where every hart begins, with paging off. The first to arrive boots the machine. */
_Noreturn void riscv_entry(uint64_t hart_id, uint64_t tree);

/* The registers that a hart needs before it can run C. entry.S knows this layout. */
struct riscv_launch {
    uint64_t hart_id;
    uintptr_t stack_top; /* 0 in an unused element */
    uintptr_t fault_stack_top;
    struct hartwood_cpu_area *area;
};

/* A later hart looks for its id here. An element is filled before its hart is started. */
extern struct riscv_launch riscv_launches[HARTWOOD_MAX_CPUS];

/* Leaves the current stack for good and calls kernel_hart_main. */
_Noreturn void riscv_launch(const struct riscv_launch *launch);

/* Runs with paging off. Maps the image alone, and returns satp. */
uint64_t riscv_map_early(void);

/*
 * Maps a physical range where the direct map will have it, in place of the range before. A hart may
 * load from any mapped page on speculation, and which ones must not be touched is not yet known.
 * Returns the address of `start`; NULL if the range is empty or beyond the direct map.
 */
void *riscv_early_window(uint64_t start, uint64_t end);

/* The root table, which holds only the image until the kernel has added its direct map. */
extern uint64_t riscv_root_table[];

/* Makes this hart, and each that starts later, use riscv_root_table instead of the early map. */
void riscv_leave_early_map(void);

/* What the EFI stub learned. All zeros after any other kind of boot. */
struct efi_handover {
    uint64_t map; /* physical; in memory that the map itself calls free */
    size_t map_size, descriptor_size;
    char command_line[1024];
};

extern struct efi_handover efi_handover;

/* The kernel supplies these. Paging is on and interrupts are off. */
extern struct hartwood_cpu_area kernel_cpu_areas[HARTWOOD_MAX_CPUS];
_Noreturn void kernel_boot(uint64_t hart_id, uint64_t tree);
_Noreturn void kernel_hart_main(void);

#endif
