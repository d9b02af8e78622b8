/* Page descriptors, and the course's machine: 128 MiB at 0x80000000. */
#ifndef UCORE_MEMLAYOUT_H
#define UCORE_MEMLAYOUT_H

#include <atomic.h>
#include <defs.h>
#include <list.h>

#define KERNEL_BEGIN_PADDR  0x80200000
#define PHYSICAL_MEMORY_END 0x88000000
#define KMEMSIZE            (PHYSICAL_MEMORY_END - KERNEL_BEGIN_PADDR)
#define KERNTOP             (KERNBASE + KMEMSIZE)
#define KSTACKPAGE          2
#define KSTACKSIZE          (KSTACKPAGE * PGSIZE)

typedef uintptr_t pte_t;
typedef uintptr_t pde_t;

struct Page {
    int ref;
    uint64_t flags;
    unsigned int property;
    list_entry_t page_link;
};

typedef struct {
    list_entry_t free_list;
    unsigned int nr_free;
} free_area_t;

#define le2page(entry, member) to_struct(entry, struct Page, member)

#define PG_reserved 0
#define PG_property 1

#define PageReserved(page)      ((bool)((page)->flags >> PG_reserved & 1))
#define PageProperty(page)      ((bool)((page)->flags >> PG_property & 1))
#define SetPageReserved(page)   ((page)->flags |= 1UL << PG_reserved)
#define SetPageProperty(page)   ((page)->flags |= 1UL << PG_property)
#define ClearPageReserved(page) ((page)->flags &= ~(1UL << PG_reserved))
#define ClearPageProperty(page) ((page)->flags &= ~(1UL << PG_property))

#endif
