#include "tests/explore/scenarios/table.h"

#include "sync/spinlock.h"

#include <string.h>

#define TOMBSTONE 0xdead

struct table_mover table_mover;

static struct sync_lock table_lock = SYNC_LOCK_INIT("table", SYNC_RANK_CALLER);

static struct slot {
    struct holding *holding; /* NULL: it is empty */
    bool opens_piece;        /* the slot before it is no part of the same run */
    uintptr_t owner;         /* 0 if it has no owner word */
    bool owner_is_new;       /* set while a move may have been under way, so too late for a copy */
} slots[TABLE_SLOTS + 1];

/* The extra reference. If its page has moved, it keeps the old one in the ledger. */
static struct mm_page *referenced;
static struct holding *left_behind;

static struct offer {
    uint64_t pfn;
    size_t pages; /* 0 unless that CPU is in the mover */
} offers[CPUS_MAX];

static uint64_t pfn_in(const struct slot *slot)
{
    return mm_page_to_pfn(page_of(slot->holding));
}

static struct mm_page *page_after(const struct mm_page *first, size_t pages)
{
    return mm_pfn_to_page(mm_page_to_pfn(first) + pages);
}

static size_t piece_length(const struct slot *first)
{
    size_t pages = 1;
    while (first[pages].holding != NULL && !first[pages].opens_piece)
        pages++;
    return pages;
}

/* NULL unless the table holds all of these pages. They are then one piece, and the whole of it. */
static struct slot *find_piece(const struct mm_page *from, size_t n)
{
    struct slot *first = slots;
    while (first->holding == NULL || page_of(first->holding) != from) {
        if (++first == slots + TABLE_SLOTS)
            return NULL;
    }
    const size_t pages = piece_length(first);
    if (!first->opens_piece || pages > n)
        fail("the mover is offered only a part of a run: %zu pages at %p", n,
             mm_page_address(from));
    return pages == n ? first : NULL;
}

static bool is_shared(const struct mm_page *first, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (mm_page_refs(page_after(first, i)) != 1)
            return true;
    }
    return false;
}

static bool move_if_held(struct mm_page *from, struct mm_page *to, size_t n)
{
    struct slot *const first = find_piece(from, n);
    if (first == NULL || (!table_mover.ignores_references && is_shared(from, n)))
        return false;
    if (first->owner_is_new)
        mm_page_set_owner(to, first->owner);
    else if (first->owner != 0 && mm_page_owner(to) != first->owner)
        fail("the owner word is 0x%lx in the new place, and was 0x%lx", mm_page_owner(to),
             first->owner);
    if (first->owner != 0)
        mm_page_set_owner(from, TOMBSTONE);
    for (size_t i = 0; i < n; i++) {
        move_holding(first[i].holding, page_after(to, i));
        if (page_after(from, i) == referenced)
            left_behind = hold_pages(referenced, 1);
    }
    return true;
}

bool table_move(struct mm_page *from, struct mm_page *to, size_t n, void *arg)
{
    const uint64_t pfn = mm_page_to_pfn(from);
    REQUIRE(arg == &table_mover && from != to);
    REQUIRE(!is_power_of_two(n) || pfn % n != 0 || mm_page_to_pfn(to) % n == 0);
    offers[cpus_current()] = (struct offer){pfn, n};
    if (table_mover.sleeps)
        cpus_sleep();
    const unsigned long saved = sync_lock_irq(&table_lock);
    const bool is_refused = (table_mover.offers_to_refuse >> table_mover.offers++ & 1) != 0;
    const bool moved = !is_refused && move_if_held(from, to, n);
    table_mover.moved_pages += moved ? n : 0;
    table_mover.refusals += !moved;
    sync_unlock_irq(&table_lock, saved);
    offers[cpus_current()].pages = 0;
    return moved;
}

bool table_move_page(struct mm_page *from, struct mm_page *to, void *arg)
{
    return table_move(from, to, 1, arg);
}

static void enter_run(unsigned slot, struct mm_page *first, size_t n, bool owner_is_new)
{
    REQUIRE(first != NULL && slot + n <= TABLE_SLOTS && mm_page_owner(first) == 0);
    mm_page_set_owner(first, slot + 1);
    const unsigned long saved = sync_lock_irq(&table_lock);
    for (size_t i = 0; i < n; i++)
        slots[slot + i] = (struct slot){.holding = hold_pages(page_after(first, i), 1)};
    slots[slot] = (struct slot){slots[slot].holding, true, slot + 1, owner_is_new};
    sync_unlock_irq(&table_lock, saved);
}

void table_allocate(unsigned slot, size_t n)
{
    struct offer before[CPUS_MAX];
    memcpy(before, offers, sizeof(offers));
    struct mm_page *const first = mm_alloc_pages(n, MM_MOVABLE);
    if (first == NULL)
        fail("false out-of-memory: a request for %zu movable pages was refused", n);
    /* A later offer may be of the new allocation itself. */
    const uint64_t pfn = mm_page_to_pfn(first);
    for (unsigned cpu = 0; cpu < CPUS_MAX; cpu++) {
        if (before[cpu].pages != 0 && memcmp(&before[cpu], &offers[cpu], sizeof(*offers)) == 0 &&
            pfn < before[cpu].pfn + before[cpu].pages && before[cpu].pfn < pfn + n)
            fail("handed out while the mover has it: %p", mm_page_address(first));
    }
    enter_run(slot, first, n, true);
}

void table_claim(unsigned slot, size_t index, size_t n)
{
    ballast_free(index, n);
    enter_run(slot, mm_claim_pages(MACHINE_FIRST_PFN + index, n, MM_MOVABLE), n, false);
}

void table_free(unsigned slot, size_t n)
{
    const unsigned long saved = sync_lock_irq(&table_lock);
    struct mm_page *const first = page_of(slots[slot].holding);
    REQUIRE(slots[slot].owner == 0 || mm_page_owner(first) == slots[slot].owner);
    for (size_t i = 0; i < n; i++) {
        REQUIRE(let_go(slots[slot + i].holding) == mm_page_address(page_after(first, i)));
        slots[slot + i] = (struct slot){0};
    }
    slots[slot + n].opens_piece = true;
    sync_unlock_irq(&table_lock, saved);
    mm_free_pages(first, n);
}

void table_change_owner(unsigned slot)
{
    const unsigned long saved = sync_lock_irq(&table_lock);
    slots[slot].owner += TABLE_SLOTS;
    slots[slot].owner_is_new = true;
    mm_page_set_owner(page_of(slots[slot].holding), slots[slot].owner);
    sync_unlock_irq(&table_lock, saved);
}

void table_get_reference(unsigned slot)
{
    const unsigned long saved = sync_lock_irq(&table_lock);
    referenced = page_of(slots[slot].holding);
    mm_page_get(referenced);
    REQUIRE(mm_page_refs(referenced) == 2);
    sync_unlock_irq(&table_lock, saved);
}

void table_put_reference(void)
{
    const unsigned long saved = sync_lock_irq(&table_lock);
    struct mm_page *const page = referenced;
    referenced = NULL;
    if (left_behind != NULL)
        let_go(left_behind);
    sync_unlock_irq(&table_lock, saved);
    const bool was_last = mm_page_put(page);
    REQUIRE(!was_last || table_mover.ignores_references);
}

bool table_has_any(size_t index, size_t n)
{
    for (const struct slot *slot = slots; slot != slots + TABLE_SLOTS; slot++) {
        if (slot->holding != NULL && pfn_in(slot) - (MACHINE_FIRST_PFN + index) < n)
            return true;
    }
    return false;
}

void table_close(void)
{
    struct mm_stats stats;
    mm_get_stats(&stats);
    REQUIRE(stats.moved_pages == table_mover.moved_pages);
    REQUIRE(stats.refused_moves == table_mover.refusals);
    REQUIRE(mm_check());
    for (unsigned slot = 0; slot < TABLE_SLOTS; slot++) {
        if (slots[slot].holding != NULL)
            table_free(slot, piece_length(&slots[slot]));
    }
}
