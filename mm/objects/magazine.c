/*
 * A stack lives in pages of its own, taken at its first use and given back by a drain. It grows
 * when the CPU frees what it has just had to fetch. Otherwise the surplus belongs elsewhere: it
 * goes to the node's depot as a batch of pointers, or to the slabs when the depot is full. Without
 * memory for a stack everything still works, one object at a time.
 */
#include "mm/objects/magazine.h"

#define SLOTS_PER_PAGE (MM_PAGE_SIZE / sizeof(void *))

static void free_slots(struct mm_cpu *cpu, const struct mm_stack *stack)
{
    if (stack->bottom != NULL)
        mm_give_block(cpu, mm_address_to_page(stack->bottom));
}

static bool grow(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_stack *stack)
{
    const size_t old_capacity = mm_stack_capacity(stack);
    if (old_capacity == cache->stack_max)
        return false;
    const size_t capacity = min_size(max_size(2 * old_capacity, SLOTS_PER_PAGE), cache->stack_max);
    const struct mm_page *const block =
        mm_take_block(cpu, MM_USE_INTERNAL, mm_pages_for(capacity * sizeof(void *)), 1, 0);
    if (block == NULL)
        return false;

    void **const slots = mm_page_address(block);
    struct mm_stack grown = {.top = slots, .bottom = slots, .limit = slots + capacity};
    mm_stack_move(&grown, stack, mm_stack_count(stack));
    free_slots(cpu, stack);
    *stack = grown;
    return true;
}

static size_t batch_size(const struct mm_stack *stack)
{
    return min_size(mm_stack_capacity(stack) / 2, MM_BATCH_MAX);
}

static struct mm_cache_node *home_node(const struct mm_cpu *cpu, const struct mm_cache *cache)
{
    return &cache->nodes[cpu->node_order[0]];
}

static void refill_from_depot(struct mm_cache_node *node, struct mm_stack *stack)
{
    if (sync_load(&node->depot_count) == 0)
        return;
    sync_lock(&node->lock);
    mm_stack_move(stack, &node->depot, min_size(batch_size(stack), mm_stack_count(&node->depot)));
    sync_store(&node->depot_count, (uint32_t)mm_stack_count(&node->depot));
    sync_unlock(&node->lock);
}

static void refill(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_cpu *local)
{
    struct mm_stack *const stack = &local->stack;
    refill_from_depot(home_node(cpu, cache), stack);
    if (mm_stack_is_empty(stack))
        stack->top += mm_slab_take(cpu, cache, stack->top, batch_size(stack), 0);
    local->fetched = (uint16_t)min_size(local->fetched + mm_stack_count(stack), cache->stack_max);
    cpu->objects.refills += !mm_stack_is_empty(stack);
}

void *mm_take_object(struct mm_cpu *cpu, struct mm_cache *cache, unsigned flags)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    struct mm_stack *const stack = &local->stack;
    void *object = NULL;
    if (flags & MM_PLACEMENT_FLAGS) {
        object = mm_slab_take_placed(cpu, cache, flags);
    } else if (!mm_stack_is_empty(stack)) {
        cpu->objects.hits++;
        return mm_stack_pop(stack);
    } else if (!(flags & MM_UNCACHED) && (stack->bottom != NULL || grow(cpu, cache, stack))) {
        refill(cpu, cache, local);
        object = mm_stack_is_empty(stack) ? NULL : mm_stack_pop(stack);
    } else {
        mm_slab_take(cpu, cache, &object, 1, flags);
    }
    cpu->objects.misses += object != NULL;
    return object;
}

static bool flush_to_depot(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_stack *stack)
{
    struct mm_cache_node *const node = home_node(cpu, cache);
    const size_t count = batch_size(stack);
    if (sync_load(&node->depot_count) + count > cache->stack_max)
        return false;

    sync_lock(&node->lock);
    struct mm_stack *const depot = &node->depot;
    if (mm_stack_count(depot) + count > mm_stack_capacity(depot))
        grow(cpu, cache, depot);
    const bool fits = mm_stack_count(depot) + count <= mm_stack_capacity(depot);
    if (fits) {
        mm_stack_move(depot, stack, count);
        sync_store(&node->depot_count, (uint32_t)mm_stack_count(depot));
        cpu->remote_frees += count;
    }
    sync_unlock(&node->lock);
    return fits;
}

/* False only if there is no stack and no memory for one. */
static bool make_room(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_cpu *local)
{
    struct mm_stack *const stack = &local->stack;
    if (local->fetched >= mm_stack_capacity(stack) && grow(cpu, cache, stack))
        return true;
    if (stack->bottom == NULL)
        return false;
    if (!flush_to_depot(cpu, cache, stack))
        mm_slab_give(cpu, cache, mm_stack_pop_many(stack, batch_size(stack)), batch_size(stack));
    local->fetched = 0;
    cpu->objects.flushes++;
    return true;
}

void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    /* Another node's object would come back to this CPU as if it were local. */
    const bool nearby = mm_zone_of(page)->node == cpu->node_order[0];
    if (nearby && (!mm_stack_is_full(&local->stack) || make_room(cpu, cache, local)))
        mm_stack_push(&local->stack, object);
    else
        mm_slab_give(cpu, cache, &object, 1);
}

static void drain_stack(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stack *stack)
{
    mm_slab_give(cpu, cache, stack->bottom, mm_stack_count(stack));
    free_slots(cpu, stack);
    *stack = (struct mm_stack){0};
}

void mm_drain_objects(struct mm_cpu *cpu, struct mm_cache *cache)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    drain_stack(cpu, cache, &local->stack);
    mm_slab_disown(cpu, cache);
    local->fetched = 0;
}

void mm_drain_depots(struct mm_cpu *cpu, struct mm_cache *cache)
{
    for (unsigned node = 0; node < mm_state.node_limit; node++) {
        drain_stack(cpu, cache, &cache->nodes[node].depot);
        sync_store(&cache->nodes[node].depot_count, 0);
    }
}

void mm_drain_all_objects(struct mm_cpu *cpu)
{
    for (struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        mm_drain_objects(cpu, cache);
}

void mm_drain_all_depots(struct mm_cpu *cpu)
{
    for (struct mm_cache *cache = mm_state.classes; cache != NULL; cache = cache->next)
        mm_drain_depots(cpu, cache);
}
