/*
 * A magazine takes its pages at its first use, and gives them back when a sweep empties it. Below
 * it lies the node's depot, which passes batches of pointers from CPUs that free to CPUs that
 * allocate, and below that the slabs. Without memory for a magazine everything still works, one
 * object at a time.
 */
#include "mm/objects/magazine.h"

#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"
#include "mm/objects/slab.h"

/* See mm_spend. */
#define MM_RESEAL_WORK 3
#define MM_SHELF_WORK  8 /* for a sweep's look at a magazine or a depot */

static void **bottom_of(const struct mm_magazine *magazine)
{
    return magazine->floor - magazine->stock.idle;
}

/* What its pages have room for. */
static size_t slots_of(const struct mm_magazine *magazine)
{
    if (magazine->top == NULL)
        return 0;
    const size_t bytes = mm_address_to_page(bottom_of(magazine))->large.pages * MM_PAGE_SIZE;
    return (bytes - (uintptr_t)bottom_of(magazine) % MM_PAGE_SIZE) / sizeof(void *);
}

/* Makes so many of its objects the idle ones, and shows the hits where its allowance ends. */
static void set_marks(struct mm_magazine *magazine, size_t idle)
{
    void **const bottom = bottom_of(magazine);
    magazine->stock.idle = (uint32_t)idle;
    magazine->floor = bottom + idle;
    MM_ASSERT(magazine->floor <= magazine->top &&
              mm_magazine_count(magazine) <= slots_of(magazine));
    const size_t room = min_size(magazine->stock.allowance, slots_of(magazine));
    magazine->limit = bottom + max_size(room, mm_magazine_count(magazine));
}

static void drop_top(struct mm_magazine *magazine, size_t count)
{
    const size_t left = mm_magazine_count(magazine) - count;
    magazine->top -= count;
    set_marks(magazine, min_size(magazine->stock.idle, left));
}

/* Makes room for `wanted` pointers, in new pages if need be. False: there is no memory. */
static bool find_slots(struct mm_cpu *cpu, const struct mm_cache *cache,
                       struct mm_magazine *magazine, size_t wanted)
{
    const size_t slots = slots_of(magazine), count = mm_magazine_count(magazine);
    if (wanted <= slots)
        return true;
    const size_t room = max_size(wanted, min_size(2 * slots, cache->magazine_max));
    const size_t bytes = (MM_LOOK_AHEAD + room) * sizeof(void *), pages = mm_pages_for(bytes);
    const struct mm_request request = mm_request_for(pages, MM_NO_TERMS, NULL);
    const struct mm_page *const block = mm_take_labelled(cpu, MM_USE_INTERNAL, &request);
    if (block == NULL)
        return false;
    /* Staggered, or the tops of all small magazines would compete for one set of the cache. */
    const size_t stagger =
        (size_t)mm_state_use(cache->identity) % MM_SIZE_CLASSES * SYNC_CACHE_LINE;
    void **bottom =
        (void **)((char *)mm_page_address(block) + min_size(stagger, pages * MM_PAGE_SIZE - bytes));
    for (size_t i = 0; i < MM_LOOK_AHEAD; i++) /* for a hit that looks ahead from a low stack */
        *bottom++ = NULL;
    if (slots != 0) {
        __builtin_memcpy(bottom, bottom_of(magazine), count * sizeof(void *));
        mm_give_labelled(cpu, mm_address_to_page(bottom_of(magazine)));
    }
    magazine->top = bottom + count;
    magazine->floor = bottom + magazine->stock.idle;
    set_marks(magazine, magazine->stock.idle);
    return true;
}

static size_t least_objects(const struct mm_cache *cache)
{
    return min_size(MM_LEAST_ALLOWANCE, cache->magazine_max);
}

static void count_magazines(struct mm_cpu *cpu, uint32_t change)
{
    sync_store(&cpu->magazines, sync_load(&cpu->magazines) + change);
}

/* Gives the magazine its first page, unless it has one. If there is no memory, `top` stays NULL. */
static void open_magazine(struct mm_cpu *cpu, const struct mm_cache *cache,
                          struct mm_magazine *magazine)
{
    if (magazine->top != NULL)
        return;
    mm_stock_raise(&magazine->stock, least_objects(cache), least_objects(cache));
    if (find_slots(cpu, cache, magazine, MM_BATCH_MAX))
        count_magazines(cpu, 1);
}

static void move_and_reseal(const struct mm_cache *cache, struct mm_magazine *to, uint64_t new_key,
                            struct mm_magazine *from, uint64_t old_key, size_t count)
{
    if (count == 0)
        return;
    MM_ASSERT(count <= mm_magazine_count(from) && mm_magazine_count(to) + count <= slots_of(to));
    void *const *const objects = from->top - count;
    void **const slots = to->top;
    for (size_t i = 0; i < count; i++) {
        void *const object = objects[i];
        mm_verify_seal(cache, object, old_key);
        mm_write_header(cache, object, mm_seal(object, new_key));
        slots[i] = object;
    }
    to->top += count;
    drop_top(from, count);
    mm_spend(MM_RESEAL_WORK * count);
}

static void publish_and_unlock_depot(struct mm_cache_node *node, struct mm_depot *depot)
{
    const struct mm_magazine *const magazine = &depot->magazine;
    sync_store(&depot->count, (uint32_t)mm_magazine_count(magazine));
    /* Not 0 while it has pages, so that a sweep comes for them. */
    sync_store(&depot->allowance,
               (uint32_t)max_size(magazine->stock.allowance, magazine->top != NULL));
    sync_unlock(&node->lock);
}

/* What a depot could not supply, it may keep from now on. */
static void refill_from_depot(const struct mm_cpu *cpu, const struct mm_cache *cache,
                              struct mm_magazine *magazine, bool reclaimable, size_t batch)
{
    struct mm_cache_node *const node = cache->nodes[cpu->node_order[0]];
    struct mm_depot *const depot = &node->depots[reclaimable];
    if (sync_cpu_count() == 1 ||
        (sync_load(&depot->count) == 0 && sync_load(&depot->allowance) >= cache->magazine_max))
        return;
    sync_lock(&node->lock);
    const size_t count = min_size(batch, mm_magazine_count(&depot->magazine));
    move_and_reseal(cache, magazine, cpu->key, &depot->magazine, mm_key_of(MM_PLACE_DEPOT), count);
    mm_stock_raise(&depot->magazine.stock, batch - count, cache->magazine_max);
    publish_and_unlock_depot(node, depot);
}

static void refill(struct mm_cpu *cpu, const struct mm_request *request,
                   struct mm_magazine *magazine)
{
    const size_t batch = mm_stock_batch(&magazine->stock, MM_BATCH_MAX);
    refill_from_depot(cpu, request->cache, magazine, mm_asks_reclaimable(request->terms), batch);
    if (magazine->top == magazine->floor)
        magazine->top += mm_slab_take(cpu, request, magazine->top, batch);
    mm_stock_raise(&magazine->stock, mm_magazine_count(magazine), request->cache->magazine_max);
    set_marks(magazine, 0);
    cpu->objects.refills += magazine->top != magazine->floor;
}

static void *pop_object(struct mm_magazine *magazine)
{
    void *const object = magazine->top[-1];
    magazine->top--;
    return object;
}

void *mm_take_object(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_magazine *const magazine =
        &mm_cache_cpu(request->cache, cpu, mm_asks_reclaimable(request->terms))->magazine;
    const bool ordinary = !mm_is_confined(request->terms);
    if (ordinary && magazine->top != NULL && mm_magazine_count(magazine) != 0) {
        if (magazine->top == magazine->floor)
            set_marks(magazine, mm_stock_woken(&magazine->stock, 1));
        cpu->objects.hits++;
        return pop_object(magazine);
    }
    void *object = NULL;
    const bool refills = ordinary && !request->frugal;
    if (refills)
        open_magazine(cpu, request->cache, magazine);
    if (!refills || magazine->top == NULL) {
        object = mm_slab_take_one(cpu, request);
    } else {
        refill(cpu, request, magazine);
        object = magazine->top != magazine->floor ? pop_object(magazine) : NULL;
    }
    cpu->objects.misses += object != NULL;
    return object;
}

/* Returns how many of the `most` the budget allowed. */
static size_t give_to_slabs(struct mm_cpu *cpu, struct mm_cache *cache,
                            struct mm_magazine *magazine, size_t most)
{
    most = min_size(most, MM_BATCH_MAX);
    const size_t given = mm_slab_give(cpu, cache, magazine->top - most, most, cpu->key);
    drop_top(magazine, given);
    return given;
}

static bool flush_to_depot(struct mm_cpu *cpu, const struct mm_cache *cache,
                           struct mm_cache_node *node, struct mm_depot *depot,
                           struct mm_magazine *magazine, size_t batch)
{
    if (sync_load(&depot->count) + batch > sync_load(&depot->allowance))
        return false;
    sync_lock(&node->lock);
    const size_t total = mm_magazine_count(&depot->magazine) + batch;
    const bool fits =
        total <= depot->magazine.stock.allowance && find_slots(cpu, cache, &depot->magazine, total);
    move_and_reseal(cache, &depot->magazine, mm_key_of(MM_PLACE_DEPOT), magazine, cpu->key,
                    fits ? batch : 0);
    publish_and_unlock_depot(node, depot);
    cpu->remote_frees += fits ? batch : 0;
    return fits;
}

/* The objects that lose their place go to the magazine, and so to the slabs by and by. */
static size_t shrink_depot(const struct mm_cpu *cpu, const struct mm_cache *cache,
                           struct mm_cache_node *node, struct mm_depot *depot,
                           struct mm_magazine *magazine, size_t most)
{
    if (sync_load(&depot->count) == 0)
        return 0;
    sync_lock(&node->lock);
    const size_t count = min_size(most, mm_magazine_count(&depot->magazine));
    move_and_reseal(cache, magazine, cpu->key, &depot->magazine, mm_key_of(MM_PLACE_DEPOT), count);
    mm_stock_lower(&depot->magazine.stock, count, 0);
    publish_and_unlock_depot(node, depot);
    return count;
}

/* If the depot takes the batch, the allowance grows. Else the slabs get it, and it shrinks. */
static void flush(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_magazine *magazine,
                  bool reclaimable)
{
    struct mm_cache_node *const node = cache->nodes[cpu->node_order[0]];
    struct mm_depot *const depot = &node->depots[reclaimable];
    const size_t batch =
        min_size(mm_stock_batch(&magazine->stock, MM_BATCH_MAX), mm_magazine_count(magazine));
    if (flush_to_depot(cpu, cache, node, depot, magazine, batch)) {
        mm_stock_raise(&magazine->stock, batch,
                       min_size((size_t)2 * MM_BATCH_MAX, cache->magazine_max));
    } else {
        size_t loss = give_to_slabs(cpu, cache, magazine, batch) / 2;
        loss -= shrink_depot(cpu, cache, node, depot, magazine, loss);
        mm_stock_lower(&magazine->stock, loss, least_objects(cache));
    }
    cpu->objects.flushes++;
}

static void put_in_magazine(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                            void *object)
{
    const bool reclaimable = mm_slab_is_reclaimable(page);
    struct mm_magazine *const magazine = &mm_cache_cpu(cache, cpu, reclaimable)->magazine;
    /* Another node's object would come back to this CPU as if it were a local one. */
    const bool keeps = mm_zone_of(page)->node == cpu->node_order[0] && !cpu->draining;
    if (keeps)
        open_magazine(cpu, cache, magazine);
    if (!keeps || magazine->top == NULL) {
        mm_slab_give(cpu, cache, &object, 1, cpu->key);
        return;
    }
    const size_t count = mm_magazine_count(magazine);
    if (magazine->top == magazine->limit &&
        (count >= magazine->stock.allowance || !find_slots(cpu, cache, magazine, count + 1)))
        flush(cpu, cache, magazine, reclaimable);
    *magazine->top = object;
    magazine->top += 1;
    set_marks(magazine, magazine->stock.idle);
}

static void release_oldest_object(struct mm_cpu *cpu)
{
    void *const object = mm_quarantine_release(cpu->freed_objects).memory;
    const struct mm_page *const page = mm_address_to_page(object);
    put_in_magazine(cpu, mm_cache_of(page), page, object);
    count_magazines(cpu, -(uint32_t)(cpu->freed_objects->count == 0));
}

void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object)
{
    if (!HARTWOOD_DEBUG) {
        put_in_magazine(cpu, cache, page, object);
        return;
    }
    if (cpu->freed_objects->count == MM_QUARANTINE_LENGTH)
        release_oldest_object(cpu);
    count_magazines(cpu, cpu->freed_objects->count == 0); /* a drain must come for it too */
    mm_quarantine_admit(cpu->freed_objects, (struct mm_quarantined){object, 0});
}

/* The objects that a sweep has yet to take. */
static size_t due(const struct mm_magazine *magazine, bool trim)
{
    return trim ? magazine->stock.idle : mm_magazine_count(magazine);
}

/* They were taken from the top, and count as the idle ones. */
static void note_swept(struct mm_magazine *magazine, size_t idle_before, size_t count, size_t least)
{
    mm_stock_lower(&magazine->stock, count, least);
    set_marks(magazine, idle_before - min_size(idle_before, count));
}

/* What is left is idle until it is used. Returns true if nothing is, and the pages have gone. */
static bool end_sweep(struct mm_cpu *cpu, struct mm_magazine *magazine)
{
    if (mm_magazine_count(magazine) != 0) {
        set_marks(magazine, mm_magazine_count(magazine));
        return false;
    }
    if (magazine->top != NULL)
        mm_give_labelled(cpu, mm_address_to_page(bottom_of(magazine)));
    *magazine = (struct mm_magazine){.stock.allowance = magazine->stock.allowance};
    return true;
}

/* These two return false if the budget is gone. A CPU owns a slab only while it has a magazine. */
static bool sweep_magazine(struct mm_cpu *cpu, struct mm_cache *cache, bool reclaimable, bool trim)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, reclaimable);
    struct mm_magazine *const magazine = &local->magazine;
    if (magazine->top == NULL)
        return true;
    while (due(magazine, trim) != 0 && mm_has_budget()) {
        const size_t idle = magazine->stock.idle;
        note_swept(magazine, idle, give_to_slabs(cpu, cache, magazine, due(magazine, trim)),
                   least_objects(cache));
    }
    if (!mm_has_budget())
        return false;
    if (end_sweep(cpu, magazine)) {
        mm_slab_disown(cpu, cache, local);
        count_magazines(cpu, (uint32_t)-1);
    }
    return true;
}

/* One object at a time leaves the depot, since its slab may need the same lock. */
static bool sweep_depot(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_node *node,
                        bool reclaimable, bool trim)
{
    struct mm_depot *const depot = &node->depots[reclaimable];
    struct mm_magazine *const magazine = &depot->magazine;
    for (void *object = depot; object != NULL && sync_load(&depot->allowance) != 0;) {
        if (!mm_has_budget())
            return false;
        sync_lock(&node->lock);
        object = due(magazine, trim) != 0 ? magazine->top[-1] : NULL;
        if (object != NULL) {
            const size_t idle = magazine->stock.idle;
            drop_top(magazine, 1);
            note_swept(magazine, idle, 1, 0);
        } else if (end_sweep(cpu, magazine)) {
            magazine->stock.allowance = 0;
        }
        publish_and_unlock_depot(node, depot);
        if (object != NULL) {
            mm_spend((size_t)5 * MM_SHELF_WORK);
            mm_slab_give(cpu, cache, &object, 1, mm_key_of(MM_PLACE_DEPOT));
        }
    }
    return true;
}

/* A cache's shelves are the CPU's magazines, and then each node's depots. */
static bool sweep_shelves(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    const unsigned end =
        MM_SLAB_KINDS * (1 + (sweep->parts & MM_SWEEP_DEPOTS ? mm_machine.memory_nodes : 0));
    for (; sweep->shelf < end; sweep->shelf++) {
        const unsigned place = sweep->shelf / MM_SLAB_KINDS;
        const bool reclaimable = sweep->shelf % MM_SLAB_KINDS != 0;
        if (!mm_spend(MM_SHELF_WORK) ||
            !(place == 0
                  ? sweep_magazine(cpu, sweep->cache, reclaimable, sweep->trim)
                  : sweep_depot(cpu, sweep->cache, sweep->cache->nodes[cpu->node_order[place - 1]],
                                reclaimable, sweep->trim)))
            return false;
    }
    sweep->shelf = 0;
    return true;
}

static void drain_quarantine(struct mm_cpu *cpu)
{
    while (mm_quarantine_count(cpu->freed_objects) != 0)
        release_oldest_object(cpu);
}

bool mm_sweep_caches(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    drain_quarantine(cpu);
    if (sync_load(&cpu->magazines) == 0 && !(sweep->parts & MM_SWEEP_DEPOTS))
        return true;
    if (sweep->cache == NULL)
        sweep->cache = mm_caches;
    else if (sweep->generation != mm_cache_generation &&
             mm_state_use(sweep->identity) == MM_USE_NAMED)
        sweep->cache = *mm_named_link(sweep->identity);
    while (sweep->cache != NULL && sweep_shelves(cpu, sweep))
        sweep->cache = sweep->cache->next;
    sweep->generation = mm_cache_generation;
    sweep->identity = sweep->cache != NULL ? sweep->cache->identity : 0;
    return sweep->cache == NULL;
}

bool mm_drain_cache(struct mm_cache *cache)
{
    bool done = true;
    for (unsigned id = 0; done && id < sync_cpu_count(); id++) {
        struct mm_cpu *const cpu = mm_cpu_of(id);
        struct mm_sweep sweep = {.parts = id == 0 ? MM_SWEEP_ALL : MM_SWEEP_MAGAZINES,
                                 .cache = cache};
        cpu->draining = true;
        drain_quarantine(cpu);
        done = sweep_shelves(cpu, &sweep);
        cpu->draining = false;
    }
    return done;
}
