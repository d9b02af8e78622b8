/*
 * The rest of a lab 2 kernel: what pmm.c and the console give a manager. It is compiled for each
 * file under test, with the same headers. Whatever that file defines itself replaces these.
 */
#include "lab.h"

#include "course.h"
#include "hooks.h"

#include <pmm.h>
#include <stdio.h>
#include <string.h>

/* pmm_workshop.py writes these two after the file under test. A NULL name ends them. */
extern const char *const ucore_manager_names[];
extern const struct pmm_manager *const ucore_managers[];

const struct pmm_manager *pmm_manager;
struct Page *pages;
const size_t nbase = DRAM_BASE / PGSIZE;
size_t npage = DRAM_BASE / PGSIZE + LAB_PAGES;
uint64_t va_pa_offset;
unsigned long ucore_csr_sstatus;

/* Files borrow default_pmm.c's with `extern`, and some declare it as an array. */
free_area_t free_area[64];

unsigned long lab_descriptor_size(void)
{
    return sizeof(struct Page);
}

void lab_boot(void *descriptors, void *memory)
{
    pages = descriptors;
    va_pa_offset = (uintptr_t)memory - DRAM_BASE;
    for (size_t i = 0; i < LAB_PAGES; i++)
        SetPageReserved(pages + i);
}

const char *lab_select(unsigned n)
{
    pmm_manager = ucore_managers[n];
    return ucore_manager_names[n];
}

const char *lab_name(void)
{
    return pmm_manager->name != NULL ? pmm_manager->name : "";
}

const char *lab_missing_function(void)
{
    return pmm_manager->init == NULL            ? "init"
           : pmm_manager->init_memmap == NULL   ? "init_memmap"
           : pmm_manager->alloc_pages == NULL   ? "alloc_pages"
           : pmm_manager->free_pages == NULL    ? "free_pages"
           : pmm_manager->nr_free_pages == NULL ? "nr_free_pages"
           : pmm_manager->check == NULL         ? "check"
                                                : NULL;
}

void lab_init(void)
{
    pmm_manager->init();
}

void lab_init_memmap(void *base, unsigned long n)
{
    pmm_manager->init_memmap(base, n);
}

void *lab_alloc(unsigned long n)
{
    watch_lock();
    struct Page *const page = pmm_manager->alloc_pages(n);
    watch_unlock();
    return page;
}

void lab_free(void *base, unsigned long n)
{
    watch_lock();
    pmm_manager->free_pages(base, n);
    watch_unlock();
}

unsigned long lab_count(void)
{
    watch_lock();
    const size_t count = pmm_manager->nr_free_pages();
    watch_unlock();
    return count;
}

void lab_check(void)
{
    pmm_manager->check();
}

int lab_ref(const void *descriptor)
{
    return ((const struct Page *)descriptor)->ref;
}

void lab_set_ref(void *descriptor, int count)
{
    ((struct Page *)descriptor)->ref = count;
}

void lab_reset_descriptor(void *descriptor, unsigned long property)
{
    struct Page *const page = descriptor;
    page->ref = 0;
    page->flags = 0;
    page->property = (unsigned)property;
    list_init(&page->page_link);
}

static const struct lab_supplier *supplier;

static void do_nothing(void)
{
}

static void supplier_init_memmap(struct Page *base, size_t n)
{
    supplier->restrict_to(base, n);
}

static struct Page *supplier_alloc(size_t n)
{
    return supplier->take(n);
}

static void supplier_free(struct Page *base, size_t n)
{
    supplier->give(base, n);
}

static size_t supplier_count(void)
{
    return supplier->count();
}

/* pmm_objects.py gives it the names of the managers that the file calls. */
const struct pmm_manager ucore_supplier = {
    .name = "the checker's own",
    .init = do_nothing,
    .init_memmap = supplier_init_memmap,
    .alloc_pages = supplier_alloc,
    .free_pages = supplier_free,
    .nr_free_pages = supplier_count,
    .check = do_nothing,
};

void lab_connect_supplier(const struct lab_supplier *functions)
{
    supplier = functions;
}

void lab_select_supplier(void)
{
    pmm_manager = &ucore_supplier;
}

/* These three stand in when only page managers are checked. */

void lab_object_init(void)
{
}

void *lab_object_alloc(unsigned long size)
{
    (void)size;
    return NULL;
}

void lab_object_free(void *object, unsigned long size)
{
    (void)object;
    (void)size;
}

struct Page *alloc_pages(size_t n)
{
    return lab_alloc(n);
}

void free_pages(struct Page *base, size_t n)
{
    lab_free(base, n);
}

size_t nr_free_pages(void)
{
    return lab_count();
}

void *memcpy(void *to, const void *from, size_t size)
{
    watch_copy(from, size);
    return memmove(to, from, size);
}

int vcprintf(const char *format, __builtin_va_list arguments)
{
    return watch_print(format, arguments);
}

int cprintf(const char *format, ...)
{
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    const int length = watch_print(format, arguments);
    __builtin_va_end(arguments);
    return length;
}

int cputs(const char *line)
{
    return cprintf("%s\n", line);
}

void cputchar(int character)
{
    cprintf("%c", character);
}

void __warn(const char *file, int line, const char *format, ...)
{
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    cprintf("warning at %s:%d: ", file, line);
    watch_print(format, arguments);
    cprintf("\n");
    __builtin_va_end(arguments);
}

/* The place comes from the backtrace, which sees past the helpers in our headers. */
void __panic(const char *file, int line, const char *format, ...)
{
    (void)file;
    (void)line;
    __builtin_va_list arguments;
    __builtin_va_start(arguments, format);
    watch_panic(format, arguments);
}
