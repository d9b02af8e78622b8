/* The interface of a page manager, and conversions between descriptors and addresses. */
#ifndef UCORE_PMM_H
#define UCORE_PMM_H

#include <assert.h>
#include <atomic.h>
#include <defs.h>
#include <memlayout.h>
#include <mmu.h>
#include <riscv.h>

struct pmm_manager {
    const char *name;
    void (*init)(void);
    void (*init_memmap)(struct Page *base, size_t n);
    struct Page *(*alloc_pages)(size_t n);
    void (*free_pages)(struct Page *base, size_t n);
    size_t (*nr_free_pages)(void);
    void (*check)(void);
};

extern const struct pmm_manager *pmm_manager;

/* pages[0] describes frame nbase. npage is the frame after the last, and not the array's length. */
extern struct Page *pages;
extern const size_t nbase;
extern size_t npage;

/* The current manager, behind a lock. */
struct Page *alloc_pages(size_t n);
void free_pages(struct Page *base, size_t n);
size_t nr_free_pages(void);

#define alloc_page()    alloc_pages(1)
#define free_page(page) free_pages(page, 1)

static inline uintptr_t ucore_real_address(uintptr_t physical, const char *caller)
{
    if (PPN(physical) >= npage)
        panic("%s was given the physical address 0x%lx, past the end of memory", caller, physical);
    return physical;
}

static inline void *ucore_kaddr(uintptr_t physical)
{
    return (void *)(ucore_real_address(physical, "KADDR") + va_pa_offset);
}

#define PADDR(address) ucore_real_address(((uintptr_t)(address)) - va_pa_offset, "PADDR")

static inline ppn_t page2ppn(const struct Page *page)
{
    return nbase + (size_t)(page - pages);
}

static inline uintptr_t page2pa(const struct Page *page)
{
    return page2ppn(page) * PGSIZE;
}

static inline struct Page *pa2page(uintptr_t physical)
{
    return pages + (PPN(ucore_real_address(physical, "pa2page")) - nbase);
}

/* Not every year's lab has these. Any that the file defines as a function is left out. */
#ifndef UCORE_OWN_KADDR
#define KADDR(physical) ucore_kaddr((uintptr_t)(physical))
#endif
#ifndef UCORE_OWN_page2kva
#define page2kva(page) ucore_kaddr(page2pa(page))
#endif
#ifndef UCORE_OWN_kva2page
#define kva2page(address) pa2page(PADDR(address))
#endif

static inline int page_ref(const struct Page *page)
{
    return page->ref;
}

static inline void set_page_ref(struct Page *page, int count)
{
    page->ref = count;
}

static inline int page_ref_inc(struct Page *page)
{
    return ++page->ref;
}

static inline int page_ref_dec(struct Page *page)
{
    return --page->ref;
}

#endif
