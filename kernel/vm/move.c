/*
 * A move unmaps the page, shoots down every TLB, copies it and maps the copy. A hart that touches
 * the page meanwhile faults, waits and tries again. Write protection would not be enough: one hart
 * could still be reading the old page when another has begun to write the new one.
 */
#include "kernel/vm/move.h"

#include "arch/riscv/cpu.h"
#include "kernel/base/clock.h"
#include "kernel/base/cpus.h"
#include "kernel/vm/space.h"
#include "sync/print.h"

#include <hartwood/stats.h>

#define PROGRESS_SECONDS 10

/* Rises when a move begins and when it ends, under vm_lock, so it is odd during one. */
static struct sync_u32 move_edges;

/* Each CPU's own, in its trap handler: move_edges when it last flushed its TLB for a retry. */
static uint32_t retried_at[HARTWOOD_MAX_CPUS];

/* Where the small pages of one move go; guarded by vm_lock. */
static struct mm_page *places[SV39_ENTRIES];

static bool is_vmalloc(uintptr_t address)
{
    return address >= VMALLOC_START && address < VMALLOC_END;
}

static uint64_t physical_of(const struct mm_page *page)
{
    return mm_page_to_pfn(page) * PAGE_SIZE;
}

/* Under vm_lock: moves `count` neighbours like `from`, whose frames are neighbours too. */
static void move(uintptr_t address, struct sv39_mapping from, struct mm_page *const *to,
                 size_t count)
{
    const uint64_t size = from.page_size;
    sync_fetch_add(&move_edges, 1);
    for (size_t i = 0; i < count; i++)
        sv39_withdraw(&vm_space, address + i * size);
    vm_shoot_down();
    riscv_fence();
    for (size_t i = 0; i < count; i++) {
        __builtin_memcpy(mm_page_address(to[i]), physical_to_direct(from.physical + i * size),
                         size);
        sv39_map(&vm_space, address + i * size, physical_of(to[i]), size, from.access);
    }
    sync_fetch_add(&move_edges, 1);
}

/*
 * It reads no page table, since another hart may be freeing the tables of an address that is really
 * unmapped. Such a fault simply comes again with no move in between, and is then reported.
 */
bool vm_wait_for_move(uintptr_t address)
{
    if (!is_vmalloc(address))
        return false;
    riscv_fence();
    /* These loads pair with the additions in move. */
    const uint32_t edges = sync_load_acquire(&move_edges);
    if (edges == retried_at[this_cpu()])
        return false;
    if (edges % 2 == 0)
        retried_at[this_cpu()] = edges;
    for (unsigned long spins = 0; edges % 2 != 0 && sync_load_acquire(&move_edges) == edges;
         spins++)
        sync_relax(spins);
    riscv_flush_tlb();
    return true;
}

/* Under vm_lock. With busy harts under an emulator, a long run of moves must not look like a hang.
 */
static void show_progress(void)
{
    static uint32_t last_move, quiet_since;
    const uint32_t now = clock_seconds();
    if (now - last_move >= PROGRESS_SECONDS)
        quiet_since = now;
    last_move = now;
    if (now - quiet_since >= PROGRESS_SECONDS) {
        quiet_since = now;
        sync_printf("# vmalloc's pages are still moving: %u moves since the boot\n",
                    sync_load(&move_edges) / 2);
    }
}

/* Under vm_lock: whether whole mappings, from `address` on, cover exactly these frames. */
static bool is_mapped_at(uintptr_t address, uint64_t physical, uint64_t size)
{
    struct sv39_mapping mapping;
    for (uint64_t done = 0; done < size; done += mapping.page_size) {
        if (!is_vmalloc(address + done) || !sv39_lookup(&vm_space, address + done, &mapping) ||
            mapping.physical != physical + done || mapping.page_size > size - done ||
            mapping.physical % mapping.page_size != 0)
            return false;
    }
    return true;
}

/* Under vm_lock. A run is one huge page, or the small ones into which vm_protect has split it. */
static void move_run(uintptr_t address, const struct mm_page *to, size_t n)
{
    for (size_t done = 0, count; done < n; done += count) {
        struct sv39_mapping from, next;
        sv39_lookup(&vm_space, address + done * PAGE_SIZE, &from);
        const size_t step = from.page_size / PAGE_SIZE;
        for (count = 0; done + count < n; count += step) {
            sv39_lookup(&vm_space, address + (done + count) * PAGE_SIZE, &next);
            if (next.access != from.access)
                break;
            places[count / step] = mm_pfn_to_page(mm_page_to_pfn(to) + done + count);
        }
        move(address + done * PAGE_SIZE, from, places, count / step);
    }
}

/* The owner word is the run's address. Only the table can say whether that is still true. */
bool vm_move(struct mm_page *from, struct mm_page *to, size_t n, void *unused)
{
    (void)unused;
    const unsigned long saved = vm_lock();
    const uintptr_t address = mm_page_owner(from);
    const bool is_ours = is_mapped_at(address, physical_of(from), n * PAGE_SIZE);
    if (is_ours) {
        mm_page_set_owner(to, address); /* the allocator may have copied it before it was set */
        move_run(address, to, n);
        show_progress();
    }
    vm_unlock(saved);
    return is_ours;
}

void vm_become_mover(void)
{
    mm_set_hooks(&(struct mm_hooks){.move = vm_move});
}

static bool touches(uint64_t physical, uint64_t size, uint64_t start, uint64_t end)
{
    return physical < end && start < physical + size;
}

static bool move_to_small_pages(uintptr_t address, struct sv39_mapping from)
{
    const size_t wanted = from.page_size / PAGE_SIZE;
    const size_t count = mm_alloc_page_batch(places, wanted, MM_MOVABLE);
    /* Protecting one page as it is splits a huge one, so that the move needs no new table. */
    if (count != wanted || !sv39_protect(&vm_space, address, PAGE_SIZE, from.access)) {
        mm_free_page_batch(places, count);
        return false;
    }
    for (size_t i = 0; i < count; i++)
        mm_page_set_owner(places[i], address + i * PAGE_SIZE);
    from.page_size = PAGE_SIZE;
    move(address, from, places, count);
    return true;
}

/* Under vm_lock. Returns the distance to the next entry. */
static uint64_t evacuate_page(uintptr_t address, uint64_t start, uint64_t end)
{
    struct sv39_mapping from;
    const bool is_mapped = sv39_lookup(&vm_space, address, &from);
    const uint64_t size = from.page_size, rest = size - address % size;
    if (is_mapped && rest == size && touches(from.physical, size, start, end) &&
        move_to_small_pages(address, from))
        mm_free_pages(mm_pfn_to_page(from.physical / PAGE_SIZE), size / PAGE_SIZE);
    return rest;
}

void vm_evacuate(uint64_t start, uint64_t end)
{
    for (uintptr_t address = VMALLOC_START; address < VMALLOC_END;) {
        const unsigned long saved = vm_lock();
        address += evacuate_page(address, start, end);
        vm_unlock(saved);
    }
}
