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

/* The owner word is the page's address. Only the table can say whether that is still true. */
static bool move_for_allocator(struct mm_page *from, struct mm_page *to, void *unused)
{
    (void)unused;
    const unsigned long saved = vm_lock();
    const uintptr_t address = mm_page_owner(from);
    struct sv39_mapping mapping;
    const bool is_ours = is_vmalloc(address) && sv39_lookup(&vm_space, address, &mapping) &&
                         mapping.physical == physical_of(from) && mapping.page_size == PAGE_SIZE;
    if (is_ours) {
        move(address, mapping, &to, 1);
        show_progress();
    }
    vm_unlock(saved);
    return is_ours;
}

void vm_become_mover(void)
{
    mm_set_mover(move_for_allocator, NULL);
}

static bool touches(uint64_t physical, uint64_t size, uint64_t start, uint64_t end)
{
    return physical < end && start < physical + size;
}

/* Asks each zone in turn, since the first that has one may offer a page of the range itself. */
static struct mm_page *huge_page_outside(uint64_t start, uint64_t end)
{
    const size_t frames = HUGE_PAGE_SIZE / PAGE_SIZE;
    for (unsigned zone = 0; zone < MM_MAX_NODES * MM_MAX_ZONES_PER_NODE; zone++) {
        struct mm_page *const page = mm_alloc_pages_aligned(frames, frames, MM_ZONE(zone) | MM_TRY);
        if (page != NULL && !touches(physical_of(page), HUGE_PAGE_SIZE, start, end))
            return page;
        if (page != NULL)
            mm_free_pages(page, frames);
    }
    return NULL;
}

static bool move_to_small_pages(uintptr_t address, struct sv39_mapping from)
{
    static struct mm_page *to[SV39_ENTRIES]; /* guarded by vm_lock */
    const size_t wanted = from.page_size / PAGE_SIZE;
    const size_t count = mm_alloc_page_batch(to, wanted, MM_MOVABLE);
    /* Protecting one page as it is splits a huge one, so that the move needs no new table. */
    if (count != wanted || !sv39_protect(&vm_space, address, PAGE_SIZE, from.access)) {
        mm_free_page_batch(to, count);
        return false;
    }
    for (size_t i = 0; i < count; i++)
        mm_page_set_owner(to[i], address + i * PAGE_SIZE);
    from.page_size = PAGE_SIZE;
    move(address, from, to, count);
    return true;
}

/* Under vm_lock. Returns the distance to the next entry. */
static uint64_t evacuate_page(uintptr_t address, uint64_t start, uint64_t end)
{
    struct sv39_mapping from;
    const bool is_mapped = sv39_lookup(&vm_space, address, &from);
    const uint64_t size = from.page_size, rest = size - address % size;
    if (!is_mapped || rest != size || !touches(from.physical, size, start, end))
        return rest;

    struct mm_page *const huge = size == HUGE_PAGE_SIZE ? huge_page_outside(start, end) : NULL;
    if (huge != NULL)
        move(address, from, &huge, 1);
    if (huge != NULL || move_to_small_pages(address, from))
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
