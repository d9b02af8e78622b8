/* The virtual address space: the upper half of Sv39. Nothing is mapped in the lower half. */
#ifndef ARCH_RISCV_LAYOUT_H
#define ARCH_RISCV_LAYOUT_H

#include <stdint.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

#define PAGE_SIZE (4 * KIB)

#define DIRECT_MAP_START 0xffffffc000000000UL
#define DIRECT_MAP_SIZE  (224 * GIB)
#define VMALLOC_START    0xfffffff800000000UL
#define VMALLOC_END      0xfffffffc00000000UL
#define WINDOW_START     0xfffffffc00000000UL /* for callers of vm_map to divide as they like */
#define WINDOW_END       0xfffffffe00000000UL
#define STACKS_START     0xfffffffe00000000UL
#define IMAGE_START      0xffffffff80000000UL /* as in kernel.ld */
#define IMAGE_MAX_SIZE   (8 * MIB)            /* as in kernel.ld */

/* The image is text, constants, data, and data that only the boot needs. Each starts a page. */
extern char image_start[], text_end[], constants_end[], data_end[], image_end[];

#define BOOT_ONLY __attribute__((section(".bss.boot_only")))

/* Virtual minus physical address, in the image and in the direct map. Set before paging is on. */
extern uintptr_t image_offset, direct_map_offset;

static inline uint64_t image_to_physical(const void *address)
{
    return (uintptr_t)address - image_offset;
}

static inline void *physical_to_direct(uint64_t physical)
{
    return (void *)(physical + direct_map_offset);
}

static inline uint64_t direct_to_physical(const void *address)
{
    return (uintptr_t)address - direct_map_offset;
}

#endif
