/*
 * Shootdowns go through the firmware, which reaches a hart even while its interrupts are off. They
 * flush everything, since a flush by address need not cover the tables that were removed. New
 * mappings are flushed too: a hart may remember that an address was not mapped.
 */
#include "kernel/vm/space.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/cpus.h"
#include "sync/spinlock.h"

#include <hartwood/mm.h>

#define RANK_PAGE_TABLES 90 /* above the callers' locks, below the allocator's */

static void *take_table(void)
{
    const struct mm_page *const page = mm_alloc_pages(1, MM_ZERO);
    return page != NULL ? mm_page_address(page) : NULL;
}

static struct sync_lock table_lock = SYNC_LOCK_INIT("page tables", RANK_PAGE_TABLES);

struct sv39_space vm_space = {.root = riscv_root_table, .take_table = take_table};

unsigned long vm_lock(void)
{
    return sync_lock_irq(&table_lock);
}

void vm_unlock(unsigned long saved)
{
    sync_unlock_irq(&table_lock, saved);
}

void vm_shoot_down(void)
{
    riscv_flush_tlb();
    cpus_flush_tlbs(cpus_online());
}

void vm_flush_and_unlock(unsigned long saved)
{
    vm_shoot_down();
    const struct sv39_retired *retired = vm_space.retired;
    vm_space.retired = NULL;
    vm_unlock(saved);

    while (retired != NULL) {
        const struct sv39_retired *const next = retired->next;
        mm_free_pages(mm_address_to_page(retired), retired->size / PAGE_SIZE);
        retired = next;
    }
}
