/*
 * Shootdowns go through the firmware, which reaches a hart even while its interrupts are off. They
 * flush everything, since a flush by address need not cover the tables that were removed. New
 * mappings are flushed too: a hart may remember that an address was not mapped.
 */
#include "kernel/vm/vm.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/cpus.h"
#include "sync/spinlock.h"

#define RANK_PAGE_TABLES 90 /* above the callers' locks, below the allocator's */
#define PHYSICAL_LIMIT   ((uint64_t)1 << 56)

static void *take_table(void)
{
    const struct mm_page *const page = mm_alloc_pages(1, MM_ZERO);
    return page != NULL ? mm_page_address(page) : NULL;
}

static struct sync_lock table_lock = SYNC_LOCK_INIT("page tables", RANK_PAGE_TABLES);

/* Guarded by table_lock. */
static struct sv39_space space = {.root = riscv_root_table, .take_table = take_table};

unsigned long vm_lock(void)
{
    return sync_lock_irq(&table_lock);
}

void vm_unlock(unsigned long saved)
{
    sync_unlock_irq(&table_lock, saved);
}

/* Ends a change. Only after the shootdown can no hart reach the retired pages. */
static void flush_and_unlock(unsigned long saved)
{
    riscv_flush_tlb();
    cpus_flush_tlbs(cpus_online());
    void *retired = space.retired;
    space.retired = NULL;
    vm_unlock(saved);

    while (retired != NULL) {
        void *const next = *(void **)retired;
        mm_free_pages(mm_address_to_page(retired), 1);
        retired = next;
    }
}

static bool is_valid_range(uintptr_t start, uint64_t size)
{
    return (start | size) % PAGE_SIZE == 0 && size != 0 && start >= VMALLOC_START &&
           start < IMAGE_START && size <= IMAGE_START - start;
}

static bool is_valid_access(enum sv39_access access)
{
    return access == SV39_READ || access == SV39_READ_WRITE;
}

bool vm_map(uintptr_t start, uint64_t physical, uint64_t size, enum sv39_access access)
{
    if (!is_valid_range(start, size) || !is_valid_access(access) || physical % PAGE_SIZE != 0 ||
        physical > PHYSICAL_LIMIT - size)
        return false;
    const unsigned long saved = vm_lock();
    const bool done = sv39_map(&space, start, physical, size, access);
    flush_and_unlock(saved);
    return done;
}

bool vm_protect(uintptr_t start, uint64_t size, enum sv39_access access)
{
    if (!is_valid_range(start, size) || !is_valid_access(access))
        return false;
    const unsigned long saved = vm_lock();
    const bool done =
        sv39_mapped_bytes(&space, start, size) == size && sv39_protect(&space, start, size, access);
    flush_and_unlock(saved);
    return done;
}

static bool unmap(uintptr_t start, uint64_t size, bool free_pages)
{
    if (!is_valid_range(start, size))
        return false;
    const unsigned long saved = vm_lock();
    const bool done = sv39_unmap(&space, start, size, free_pages);
    flush_and_unlock(saved);
    return done;
}

bool vm_unmap(uintptr_t start, uint64_t size)
{
    return unmap(start, size, false);
}

/* Small pages need no splitting, so this cannot fail. */
void vm_release(uintptr_t start, uint64_t size)
{
    unmap(start, size, true);
}

/* Takes the lock for one page at a time, so that a large request keeps nobody waiting. */
static bool add_page(uintptr_t address, unsigned mm_flags)
{
    struct mm_page *const page = mm_alloc_pages(1, mm_flags);
    if (page == NULL)
        return false;
    const uint64_t physical = mm_page_to_pfn(page) * PAGE_SIZE;
    const unsigned long saved = vm_lock();
    if (sv39_map(&space, address, physical, PAGE_SIZE, SV39_READ_WRITE)) {
        vm_unlock(saved);
        return true;
    }
    flush_and_unlock(saved);
    mm_free_pages(page, 1);
    return false;
}

bool vm_populate(uintptr_t start, uint64_t size, unsigned mm_flags)
{
    if (!is_valid_range(start, size))
        return false;
    for (uint64_t done = 0; done < size; done += PAGE_SIZE) {
        if (!add_page(start + done, mm_flags)) {
            vm_release(start, done);
            return false;
        }
    }
    flush_and_unlock(vm_lock());
    return true;
}

bool vm_lookup_unlocked(uintptr_t address, struct sv39_mapping *mapping)
{
    return sv39_lookup(&space, address, mapping);
}

bool vm_lookup(uintptr_t address, struct sv39_mapping *mapping)
{
    const unsigned long saved = vm_lock();
    const bool found = vm_lookup_unlocked(address, mapping);
    vm_unlock(saved);
    return found;
}
