/*
 * The descriptors and the memory, each between wide guards. Every page starts out inaccessible and
 * opens when the manager first touches it. That shows where it keeps metadata, and stops it at the
 * very line that touches a page which it has handed out.
 */
#include "tools/check-pmm/trial/machine.h"

#include "tools/check-pmm/trial/lab.h"
#include "tools/check-pmm/trial/watch.h"

#include <string.h>
#include <sys/mman.h>

#define GUARD       ((size_t)256 << 20) /* wide enough for a frame number used as an index */
#define MEMORY_SIZE (LAB_PAGES * LAB_PAGE_SIZE)
#define OPEN_AHEAD  64 /* pages; for managers that clear what they hand out */

static char *descriptors, *memory;
static const char *fresh_descriptors;
static size_t descriptor_size;
static bool is_held[LAB_PAGES], is_open[LAB_PAGES];
static bool watching_writes;

/* Aligned as the course's memory is, so that an aligned block has an aligned address. */
static char *map_between_guards(size_t size, int protection)
{
    void *const mapping = mmap(NULL, MEMORY_SIZE + size + 2 * GUARD, PROT_NONE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    char *const start = (char *)align_up((uintptr_t)mapping + GUARD, MEMORY_SIZE);
    if (mapping == MAP_FAILED || mprotect(start, size, protection) != 0)
        give_up("check-pmm: mmap");
    return start;
}

void machine_setup(void)
{
    descriptor_size = lab_descriptor_size();
    const size_t size = LAB_PAGES * descriptor_size;
    descriptors = map_between_guards(size, PROT_READ | PROT_WRITE);
    memory = map_between_guards(MEMORY_SIZE, PROT_NONE);
    lab_boot(descriptors, memory);
    fresh_descriptors = memcpy(must_allocate(descriptor_size), descriptors, descriptor_size);
}

void *machine_descriptor(size_t page)
{
    return descriptors + page * descriptor_size;
}

/* The element of `array` at `address`, if that is in the array or its guards. */
static bool locate(uintptr_t address, const char *array, size_t element_size, ptrdiff_t *index)
{
    const ptrdiff_t offset = (ptrdiff_t)(address - (uintptr_t)array);
    const ptrdiff_t size = (ptrdiff_t)element_size;
    if (offset < -(ptrdiff_t)GUARD || offset >= (ptrdiff_t)(LAB_PAGES * element_size + GUARD))
        return false;
    *index = (offset < 0 ? offset - size + 1 : offset) / size;
    return true;
}

char *machine_memory(size_t page)
{
    return memory + page * LAB_PAGE_SIZE;
}

bool machine_locate_memory(uintptr_t address, ptrdiff_t *page)
{
    return locate(address, memory, LAB_PAGE_SIZE, page);
}

bool machine_locate_descriptor(uintptr_t address, ptrdiff_t *page)
{
    return locate(address, descriptors, descriptor_size, page);
}

bool machine_page_of(const void *descriptor, ptrdiff_t *page)
{
    return machine_locate_descriptor((uintptr_t)descriptor, page) &&
           ((uintptr_t)descriptors + (size_t)*page * descriptor_size) == (uintptr_t)descriptor;
}

static void check_untouched(size_t first, size_t end)
{
    /* All are fresh if the first is, and each equals the next. */
    if (first == end ||
        (memcmp(machine_descriptor(first), fresh_descriptors, descriptor_size) == 0 &&
         memcmp(machine_descriptor(first), machine_descriptor(first + 1),
                (end - first - 1) * descriptor_size) == 0))
        return;
    while (memcmp(machine_descriptor(first), fresh_descriptors, descriptor_size) == 0)
        first++;
    outcome->stray_page = first;
    watch_fail(STRAY_DESCRIPTOR, "it has changed pages[%zu], which is not in its range", first);
}

void machine_check_descriptors(void)
{
    check_untouched(0, outcome->range.first);
    check_untouched(outcome->range.first + outcome->range.count, LAB_PAGES);
}

void machine_set_held(struct block block, bool held)
{
    memset(is_held + block.first, held, block.count);
    if (!held || memchr(is_open + block.first, true, block.count) == NULL)
        return;
    /* The new owner overwrites whatever the manager left there. */
    for (size_t page = block.first; page < block.first + block.count; page++) {
        if (is_open[page] && outcome->touched[page])
            memset(memory + page * LAB_PAGE_SIZE, 0xa5, LAB_PAGE_SIZE);
        is_open[page] = false;
    }
    mprotect(memory + block.first * LAB_PAGE_SIZE, block.count * LAB_PAGE_SIZE, PROT_NONE);
}

bool machine_is_open(size_t page)
{
    return is_open[page];
}

void machine_set_writable(struct block block, bool writable)
{
    if (mprotect(machine_memory(block.first), block.count * LAB_PAGE_SIZE,
                 PROT_READ | (writable ? PROT_WRITE : 0)) != 0)
        give_up("check-pmm: mprotect");
}

void machine_watch_writes(void)
{
    watching_writes = true;
    machine_set_writable((struct block){0, LAB_PAGES}, false);
}

bool machine_handle_access(uintptr_t address)
{
    ptrdiff_t index = 0;
    if (machine_locate_descriptor(address, &index)) {
        outcome->stray_page = (size_t)index;
        watch_fail(STRAY_DESCRIPTOR, "it uses pages[%td], but the array ends at pages[%lu]", index,
                   LAB_PAGES - 1);
    }
    if (!machine_locate_memory(address, &index))
        return false;

    const size_t page = (size_t)index;
    if (watching_writes && page < LAB_PAGES) {
        outcome->stray_page = page;
        watch_fail(TRESPASS, "it writes to page %zu, which it does not hold", page);
    }
    if (!range_has(&outcome->range, page))
        watch_fail(TRESPASS, "it uses the memory of page %td, which is not in its range", index);
    if (is_held[page])
        watch_fail(TRESPASS, "it uses the memory of page %zu, which it has handed out", page);
    if (is_open[page])
        return false;
    outcome->touched[page] = true;
    size_t end = page;
    while (end < page + OPEN_AHEAD && range_has(&outcome->range, end) && !is_held[end])
        is_open[end++] = true;
    return mprotect(memory + page * LAB_PAGE_SIZE, (end - page) * LAB_PAGE_SIZE,
                    PROT_READ | PROT_WRITE) == 0;
}
