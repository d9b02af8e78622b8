/*
 * A magazine lives in pages of its own, taken at its first use and given back by a drain. Its limit
 * follows its use. It grows when the CPU frees what it has just had to fetch. Otherwise the surplus
 * belongs elsewhere: it goes to the node's depot as a batch of pointers, or to the slabs when
 * nobody is taking from the depot. Surplus from many slabs would keep them all alive, so then the
 * limit falls. Without memory for a magazine everything still works, one object at a time.
 */
#include "mm/objects/magazine.h"

#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/slab.h"

#define FIRST_FETCH_LIMIT 32
#define FULL_BATCH_LIMIT  ((size_t)2 * MM_BATCH_MAX - MM_LOOK_AHEAD) /* one page */
#define SCATTERED_BELOW   4 /* objects in a row from one slab */

static void free_slots(struct mm_cpu *cpu, const struct mm_stack *stack)
{
    if (mm_stack_capacity(stack) != 0)
        mm_give_block(cpu, mm_address_to_page(stack->bottom));
}

/* What its pages have room for. */
static size_t slots_of(const struct mm_stack *stack)
{
    if (mm_stack_capacity(stack) == 0)
        return 0;
    const size_t bytes = mm_address_to_page(stack->bottom)->large.pages * MM_PAGE_SIZE;
    return (bytes - (uintptr_t)stack->bottom % MM_PAGE_SIZE) / sizeof(void *);
}

/* False if the limit stays as it was. It must not fall below what the stack holds. */
static bool set_limit(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_stack *stack,
                      size_t limit)
{
    limit = min_size(limit, cache->magazine_max);
    if (limit == mm_stack_capacity(stack))
        return false;
    if (limit > slots_of(stack)) {
        const size_t bytes = (MM_LOOK_AHEAD + limit) * sizeof(void *), pages = mm_pages_for(bytes);
        struct mm_need need = mm_need_of(pages, 0);
        need.effort = MM_EFFORT_QUICK;
        const struct mm_page *const block = mm_take_block(cpu, MM_USE_INTERNAL, &need);
        if (block == NULL)
            return false;
        /* Staggered, or the tops of all small magazines would compete for one set of the cache. */
        const size_t stagger = (size_t)mm_state_use(cache->identity) * SYNC_CACHE_LINE;
        void **const slots = (void **)((char *)mm_page_address(block) +
                                       min_size(stagger, pages * MM_PAGE_SIZE - bytes));
        /* The floor, and below it what a hit finds when it looks ahead from a low stack. */
        void **const floor = &slots[MM_LOOK_AHEAD - 1];
        for (size_t i = 0; i < MM_LOOK_AHEAD; i++)
            slots[i] = floor;
        struct mm_stack moved = mm_magazine_on(floor);
        mm_stack_move(&moved, stack, mm_stack_count(stack));
        free_slots(cpu, stack);
        *stack = moved;
        sync_store(&cpu->has_objects, 1);
    }
    stack->limit = stack->bottom + limit;
    return true;
}

static size_t batch_size(const struct mm_stack *stack)
{
    return min_size(mm_stack_capacity(stack) / 2, MM_BATCH_MAX);
}

/* Batches that are in demand double, up to their full size. */
static void widen_batches(struct mm_cpu *cpu, const struct mm_cache *cache,
                          struct mm_stack *magazine)
{
    const size_t limit = mm_stack_capacity(magazine);
    if (limit < FULL_BATCH_LIMIT)
        set_limit(cpu, cache, magazine,
                  min_size(max_size(2 * limit, FIRST_FETCH_LIMIT), FULL_BATCH_LIMIT));
}

static struct mm_cache_node *home_node(const struct mm_cpu *cpu, const struct mm_cache *cache)
{
    return cache->nodes[cpu->node_order[0]];
}

static void move_and_reseal(const struct mm_cache *cache, struct mm_stack *to, uint64_t new_key,
                            struct mm_stack *from, uint64_t old_key, size_t count)
{
    void *const *const objects = mm_stack_pop_many(from, count);
    void **const slots = to->top;
    for (size_t i = 0; i < count; i++) {
        void *const object = objects[i];
        mm_verify_seal(cache, object, old_key);
        mm_write_header(cache, object, mm_seal(object, new_key));
        slots[i] = object;
    }
    to->top += count;
}

static void refill_from_depot(const struct mm_cpu *cpu, const struct mm_cache *cache,
                              struct mm_stack *magazine)
{
    struct mm_cache_node *const node = home_node(cpu, cache);
    if (sync_load(&node->depot_wanted) == 0)
        sync_store(&node->depot_wanted, 1);
    if (sync_load(&node->depot_count) == 0)
        return;
    sync_lock(&node->lock);
    const size_t count = min_size(batch_size(magazine), mm_stack_count(&node->depot));
    if (count != 0)
        move_and_reseal(cache, magazine, cpu->key, &node->depot, mm_key_of(MM_PLACE_DEPOT), count);
    sync_store(&node->depot_count, (uint32_t)mm_stack_count(&node->depot));
    sync_unlock(&node->lock);
}

/* False only if there is no magazine and no memory for one. */
static bool refill(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_cpu *local)
{
    struct mm_stack *const magazine = &local->magazine;
    widen_batches(cpu, cache, magazine);
    if (mm_stack_capacity(magazine) == 0)
        return false;
    refill_from_depot(cpu, cache, magazine);
    if (mm_stack_is_empty(magazine))
        magazine->top += mm_slab_take(cpu, cache, magazine->top, batch_size(magazine));
    local->fetched =
        (uint32_t)min_size(local->fetched + mm_stack_count(magazine), cache->magazine_max);
    cpu->objects.refills += !mm_stack_is_empty(magazine);
    return true;
}

void *mm_take_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_need *need)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    struct mm_stack *const magazine = &local->magazine;
    const bool ordinary = !(need->flags & (MM_PLACEMENT_FLAGS | MM_RECLAIMABLE));
    if (ordinary && !mm_stack_is_empty(magazine)) {
        cpu->objects.hits++;
        return mm_stack_pop(magazine);
    }
    void *object = NULL;
    if (!ordinary || need->effort >= MM_EFFORT_SHORT || !refill(cpu, cache, local))
        object = mm_slab_take_one(cpu, cache, need);
    else if (!mm_stack_is_empty(magazine))
        object = mm_stack_pop(magazine);
    cpu->objects.misses += object != NULL;
    return object;
}

static bool flush_to_depot(struct mm_cpu *cpu, const struct mm_cache *cache,
                           struct mm_stack *magazine)
{
    struct mm_cache_node *const node = home_node(cpu, cache);
    const size_t count = batch_size(magazine);
    if (sync_cpu_count() == 1 || sync_load(&node->depot_wanted) == 0 ||
        sync_load(&node->depot_count) + count > cache->magazine_max)
        return false;

    sync_lock(&node->lock);
    struct mm_stack *const depot = &node->depot;
    if (mm_stack_count(depot) + count > mm_stack_capacity(depot))
        set_limit(cpu, cache, depot, max_size(2 * mm_stack_capacity(depot), FULL_BATCH_LIMIT));
    const bool fits = mm_stack_count(depot) + count <= mm_stack_capacity(depot);
    if (fits) {
        move_and_reseal(cache, depot, mm_key_of(MM_PLACE_DEPOT), magazine, cpu->key, count);
        sync_store(&node->depot_count, (uint32_t)mm_stack_count(depot));
        cpu->remote_frees += count;
    }
    sync_store(&node->has_depot, depot->bottom != NULL);
    sync_unlock(&node->lock);
    return fits;
}

/* Takes the stack by value, as it is no longer anyone's. Returns whether it had any memory. */
static bool dissolve(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stack stack,
                     uint64_t key)
{
    if (mm_stack_capacity(&stack) == 0)
        return false;
    mm_slab_give(cpu, cache, stack.bottom, mm_stack_count(&stack), key);
    free_slots(cpu, &stack);
    return true;
}

static bool drain_depot(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_node *node)
{
    if (sync_load(&node->has_depot) == 0)
        return false;
    sync_lock(&node->lock);
    const struct mm_stack depot = node->depot;
    node->depot = (struct mm_stack){0};
    sync_store(&node->depot_count, 0);
    sync_store(&node->has_depot, 0);
    sync_unlock(&node->lock);
    return dissolve(cpu, cache, depot, mm_key_of(MM_PLACE_DEPOT));
}

static size_t give_to_slabs(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stack *magazine,
                            size_t count)
{
    return mm_slab_give(cpu, cache, mm_stack_pop_many(magazine, count), count, cpu->key);
}

/* The batch shows how many objects it takes to keep a slab alive, and that sets the new limit. */
static void flush_to_slabs(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stack *magazine)
{
    const size_t count = batch_size(magazine);
    const size_t slabs = max_size(give_to_slabs(cpu, cache, magazine, count), 1);
    const size_t limit =
        min_size(count * cache->pinned_max / slabs, 2 * mm_stack_capacity(magazine));
    if (mm_stack_count(magazine) >= limit)
        give_to_slabs(cpu, cache, magazine, mm_stack_count(magazine) - limit / 2);
    set_limit(cpu, cache, magazine, limit);
    if (count >= SCATTERED_BELOW * slabs)
        return;
    struct mm_cache_node *const node = home_node(cpu, cache);
    if (sync_load(&node->depot_wanted) != 0)
        sync_store(&node->depot_wanted, 0);
    drain_depot(cpu, cache, node);
    mm_slab_disown(cpu, cache);
}

/* False only if there is no magazine and no memory for one. */
static bool make_room(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_cpu *local)
{
    struct mm_stack *const magazine = &local->magazine;
    const size_t limit = mm_stack_capacity(magazine);
    if (mm_stack_capacity(magazine) == 0)
        return set_limit(cpu, cache, magazine, min_size(cache->pinned_max, FULL_BATCH_LIMIT));
    if (local->fetched >= limit / 2 && set_limit(cpu, cache, magazine, 2 * limit))
        return true;
    if (flush_to_depot(cpu, cache, magazine))
        widen_batches(cpu, cache, magazine);
    else
        flush_to_slabs(cpu, cache, magazine);
    local->fetched = 0;
    cpu->objects.flushes++;
    return true;
}

static void shelve(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                   void *object)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    /* Any other object would come back to this CPU as if it were an ordinary, local one. */
    const bool ordinary =
        mm_zone_of(page)->node == cpu->node_order[0] && !mm_slab_is_reclaimable(page);
    if (ordinary && (!mm_stack_is_full(&local->magazine) || make_room(cpu, cache, local)))
        mm_stack_push(&local->magazine, object);
    else
        mm_slab_give(cpu, cache, &object, 1, cpu->key);
}

static void release_oldest_object(struct mm_cpu *cpu, bool to_slab)
{
    void *const object = mm_quarantine_release(cpu->freed_objects).memory;
    const struct mm_page *const page = mm_address_to_page(object);
    if (to_slab)
        mm_slab_give(cpu, mm_cache_of(page), &object, 1, cpu->key);
    else
        shelve(cpu, mm_cache_of(page), page, object);
}

void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object)
{
    if (!HARTWOOD_DEBUG) {
        shelve(cpu, cache, page, object);
        return;
    }
    if (cpu->freed_objects->count == MM_QUARANTINE_LENGTH)
        release_oldest_object(cpu, false);
    mm_quarantine_admit(cpu->freed_objects, (struct mm_inmate){object, 0});
    sync_store(&cpu->has_objects, 1);
}

static bool drain_quarantine(struct mm_cpu *cpu)
{
    const bool found = HARTWOOD_DEBUG && cpu->freed_objects->count != 0;
    while (HARTWOOD_DEBUG && cpu->freed_objects->count != 0)
        release_oldest_object(cpu, true);
    return found;
}

/* A CPU owns a slab only while it has a magazine. */
static bool drain_magazine(struct mm_cpu *cpu, struct mm_cache *cache)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    if (!dissolve(cpu, cache, local->magazine, cpu->key))
        return false;
    local->magazine = mm_magazine_on(&mm_bare_floor);
    local->fetched = 0;
    mm_slab_disown(cpu, cache);
    return true;
}

static bool drain_depots_of(struct mm_cpu *self, struct mm_cache *cache)
{
    bool found = false;
    for (unsigned i = 0; i < mm_machine.memory_nodes; i++)
        found |= drain_depot(self, cache, cache->nodes[self->node_order[i]]);
    return found;
}

void mm_drain_cache(struct mm_cpu *self, struct mm_cache *cache)
{
    drain_depots_of(self, cache);
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        drain_quarantine(mm_cpu_of(id));
        drain_magazine(mm_cpu_of(id), cache);
    }
}

bool mm_drain_magazines(struct mm_cpu *cpu)
{
    bool found = drain_quarantine(cpu);
    for (struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        found |= drain_magazine(cpu, cache);
    sync_store(&cpu->has_objects, 0);
    return found;
}

bool mm_drain_depots(struct mm_cpu *self)
{
    bool found = false;
    for (struct mm_cache *cache = mm_caches; cache != NULL; cache = cache->next)
        found |= drain_depots_of(self, cache);
    return found;
}
