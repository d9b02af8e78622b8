/*
 * A CPU has a stock of magazines for each cache, and so has each node: its depot. A CPU that frees
 * more than it allocates passes whole magazines to the depot, where other CPUs find them. Below
 * both lie the slabs. Without memory for a magazine everything still works, one object at a time.
 */
#include "mm/objects/magazine.h"

#include "mm/objects/red_zone.h"
#include "mm/objects/registry.h"

#define MM_MAGAZINE_SLOTS (MM_PAGE_SIZE / sizeof(void *) - MM_LOOK_AHEAD)

#define MM_STOCK_WORK 8 /* for a sweep's look at one; see mm_spend */

static bool add_magazine(struct mm_cpu *cpu, struct mm_stock *stock)
{
    const struct mm_request request = mm_request_for(1, MM_NO_TERMS, NULL);
    struct mm_page *const magazine = mm_take_internal(cpu, &request);
    if (magazine == NULL)
        return false;
    /* A hit looks below the lowest slot for something to prefetch, and any word will do. */
    magazine->cached.slots = (void **)mm_page_address(magazine) + MM_LOOK_AHEAD;
    mm_stock_push(stock, magazine, 0);
    return true;
}

/* Only the top magazine of a CPU's stock is ever left empty. */
static void drop_empty_magazine(struct mm_cpu *cpu, struct mm_stock *stock)
{
    if (stock->top != NULL && stock->top->cached.items == 0)
        mm_give_internal(cpu, (struct mm_run){mm_stock_pop(stock), 1});
}

/* Under the depot's lock. */
static void take_magazine(struct mm_cpu *cpu, struct mm_stock *stock, struct mm_stock *depot)
{
    drop_empty_magazine(cpu, stock);
    struct mm_page *const magazine = mm_stock_pop(depot);
    mm_stock_push(stock, magazine, magazine->cached.items);
    mm_stock_wake(depot);
}

/* The top magazine has gained objects, or lost them if `change` wraps. */
static void count_objects(struct mm_stock *stock, size_t change)
{
    stock->top->cached.items += change;
    mm_count(&stock->items, change);
}

/* Ends what mm_close_magazine began. A CPU owns a slab only while it has a magazine. */
static void open_magazine(struct mm_cpu *cpu, const struct mm_cache *cache, bool reclaimable)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, reclaimable);
    const struct mm_stock *const stock = &local->magazines;
    const struct mm_page *const magazine = stock->top;
    sync_store(&cpu->open_magazines,
               sync_load(&cpu->open_magazines) + (magazine != NULL) - (local->top != NULL));
    if (magazine == NULL) {
        local->top = local->floor = local->limit = NULL;
        mm_slab_disown(cpu, cache, reclaimable);
        return;
    }
    const size_t count = magazine->cached.items, below = mm_stock_items(stock) - count;
    const size_t allowed = max_size(stock->allowance, below + count) - below;
    MM_ASSERT(count <= MM_MAGAZINE_SLOTS && stock->idle <= below + count);
    local->top = magazine->cached.slots + count;
    local->floor = magazine->cached.slots + (max_size(stock->idle, below) - below);
    local->limit = magazine->cached.slots + min_size(allowed, MM_MAGAZINE_SLOTS);
    local->key = mm_magazine_key(magazine);
}

static void unlock_depot(struct mm_cache_node *node, struct mm_depot *depot)
{
    sync_store(&depot->allowance, depot->stock.allowance);
    sync_unlock(&node->depot_lock);
}

/* Takes a magazine from the depot. If there is none, it returns false, and raises the depot's
 * allowance by `batch`, since there is demand. */
static bool refill_from_depot(struct mm_cpu *cpu, const struct mm_request *request,
                              struct mm_stock *stock, size_t batch)
{
    struct mm_cache_node *const node = request->cache->nodes[cpu->node_order[0]];
    struct mm_depot *const depot = &node->depots[mm_asks_reclaimable(request->terms)];
    const size_t most = sync_cpu_count() > 1 ? request->cache->stock_max : 0;
    if (mm_stock_items(&depot->stock) == 0 && sync_load(&depot->allowance) >= most)
        return false;
    sync_lock(&node->depot_lock);
    const bool found = depot->stock.top != NULL;
    if (found)
        take_magazine(cpu, stock, &depot->stock);
    else
        mm_stock_raise(&depot->stock, batch, most);
    unlock_depot(node, depot);
    return found;
}

static void refill(struct mm_cpu *cpu, const struct mm_request *request, struct mm_stock *stock)
{
    mm_stock_raise(stock, SIZE_MAX, request->cache->stock_min);
    const size_t batch = mm_stock_batch(stock, MM_BATCH_MAX);
    if (!refill_from_depot(cpu, request, stock, batch) &&
        (stock->top != NULL || add_magazine(cpu, stock)))
        count_objects(stock, mm_slab_take(cpu, request, stock->top->cached.slots, batch,
                                          mm_magazine_key(stock->top)));
    mm_stock_raise(stock, mm_stock_items(stock), request->cache->stock_max);
    cpu->objects.refills += mm_stock_items(stock) != 0;
}

static void *pop_object(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_stock *stock)
{
    drop_empty_magazine(cpu, stock);
    count_objects(stock, (size_t)-1);
    mm_stock_wake(stock);
    void *const object = stock->top->cached.slots[stock->top->cached.items];
    mm_verify_seal(cache, object, mm_magazine_key(stock->top));
    return object;
}

void *mm_take_object(struct mm_cpu *cpu, const struct mm_request *request)
{
    const bool reclaimable = mm_asks_reclaimable(request->terms);
    struct mm_stock *const stock =
        mm_close_magazine(mm_cache_cpu(request->cache, cpu, reclaimable));
    const bool anywhere = !mm_is_confined(request->terms);
    const bool is_hit = anywhere && mm_stock_items(stock) != 0;
    if (anywhere && !is_hit && !request->frugal)
        refill(cpu, request, stock);
    void *const object = anywhere && mm_stock_items(stock) != 0
                             ? pop_object(cpu, request->cache, stock)
                             : mm_slab_take_one(cpu, request);
    open_magazine(cpu, request->cache, reclaimable);
    cpu->objects.hits += is_hit;
    cpu->objects.misses += !is_hit && object != NULL;
    return object;
}

/* From the top of a stock that has objects: at least one, and as many as the budget allows. */
static struct mm_given give_to_slabs(struct mm_cpu *cpu, struct mm_cache *cache,
                                     struct mm_stock *stock, size_t most)
{
    struct mm_given sum = {0};
    most = min_size(most, mm_stock_items(stock));
    do {
        drop_empty_magazine(cpu, stock);
        const struct mm_page *const magazine = stock->top;
        const size_t count = min_size(most - sum.objects, magazine->cached.items);
        const struct mm_given given =
            mm_slab_give(cpu, cache, magazine->cached.slots + magazine->cached.items - count, count,
                         mm_magazine_key(magazine));
        count_objects(stock, -given.objects);
        sum = (struct mm_given){sum.objects + given.objects, sum.slabs + given.slabs};
    } while (sum.objects < most && mm_has_budget());
    stock->idle = (uint32_t)mm_stock_due(stock, true);
    return sum;
}

/* It passes on the second magazine if there is one, since the top one may be nearly empty. */
static bool flush_to_depot(struct mm_cpu *cpu, struct mm_cache_node *node, struct mm_depot *depot,
                           struct mm_stock *stock)
{
    struct mm_page **const link =
        stock->top->cached.next != NULL ? &stock->top->cached.next : &stock->top;
    struct mm_page *const magazine = *link;
    const size_t count = magazine->cached.items;
    if (mm_stock_items(&depot->stock) + count > sync_load(&depot->allowance))
        return false; /* other CPUs may overfill it by a magazine each, which does no harm */
    *link = magazine->cached.next;
    mm_count(&stock->items, -count);
    stock->idle = (uint32_t)mm_stock_due(stock, true);
    sync_lock(&node->depot_lock);
    mm_stock_push(&depot->stock, magazine, count);
    unlock_depot(node, depot);
    cpu->remote_frees += count;
    return true;
}

/* The depot had no room for the CPU's magazine, so its allowance falls too. What it then has too
 * much of reaches the slabs through the CPU's stock. */
static void shrink_depot(struct mm_cpu *cpu, struct mm_cache_node *node, struct mm_depot *depot,
                         struct mm_stock *stock, size_t loss)
{
    if (mm_stock_items(&depot->stock) == 0)
        return;
    sync_lock(&node->depot_lock);
    mm_stock_lower(&depot->stock, loss, 0);
    if (mm_stock_items(&depot->stock) > depot->stock.allowance)
        take_magazine(cpu, stock, &depot->stock);
    unlock_depot(node, depot);
}

/*
 * Gives up one magazine. The least allowance is low because each cached object may keep a slab
 * alive. That does not matter if the depot takes the objects or if they share few slabs, so it then
 * rises towards a whole magazine.
 */
static void flush(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stock *stock,
                  bool reclaimable)
{
    struct mm_cache_node *const node = cache->nodes[cpu->node_order[0]];
    struct mm_depot *const depot = &node->depots[reclaimable];
    size_t least = min_size(MM_MAGAZINE_SLOTS, cache->stock_max);
    if (!flush_to_depot(cpu, node, depot, stock)) {
        const struct mm_given given = give_to_slabs(cpu, cache, stock, MM_MAGAZINE_SLOTS);
        /* The stock may keep stock_min slabs alive, with as many objects each as were just seen. */
        least = min_size(least, cache->stock_min * given.objects / given.slabs);
        /* From half of the objects, if they shared slabs, to all, if each kept its own alive. */
        const size_t loss = (given.objects + given.slabs) / 2;
        mm_stock_lower(stock, loss, least);
        shrink_depot(cpu, node, depot, stock, loss);
    }
    /* An allowance that is below `least` doubles, up to that. */
    mm_stock_raise(stock, stock->allowance, least);
    cpu->objects.flushes++;
}

/* False if there is no memory for a magazine. */
static bool push_object(struct mm_cpu *cpu, struct mm_cache *cache, bool reclaimable, void *object)
{
    struct mm_stock *const stock = mm_close_magazine(mm_cache_cpu(cache, cpu, reclaimable));
    mm_stock_raise(stock, SIZE_MAX, cache->stock_min);
    if (mm_stock_items(stock) >= stock->allowance)
        flush(cpu, cache, stock, reclaimable);
    const bool has_room = (stock->top != NULL && stock->top->cached.items < MM_MAGAZINE_SLOTS) ||
                          add_magazine(cpu, stock);
    if (has_room) {
        mm_verify_seal(cache, object, mm_cpu_key(cpu));
        mm_write_header(cache->header_offset, object, mm_seal(object, mm_magazine_key(stock->top)));
        stock->top->cached.slots[stock->top->cached.items] = object;
        count_objects(stock, 1);
    }
    open_magazine(cpu, cache, reclaimable);
    return has_room;
}

static void put_object_away(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                            void *object)
{
    /* Another node's object would come back to this CPU as if it were a local one. */
    if (mm_zone_of(page)->node != cpu->node_order[0] || cpu->draining ||
        !push_object(cpu, cache, mm_slab_is_reclaimable(page), object))
        mm_slab_give(cpu, cache, &object, 1, mm_cpu_key(cpu));
}

static void release_oldest_object(struct mm_cpu *cpu)
{
    void *const object = mm_quarantine_release(cpu->freed_objects).memory;
    const struct mm_page *const page = mm_address_to_page(object);
    put_object_away(cpu, mm_cache_of(page), page, object);
}

void mm_give_object(struct mm_cpu *cpu, struct mm_cache *cache, const struct mm_page *page,
                    void *object)
{
    if (!HARTWOOD_DEBUG) {
        put_object_away(cpu, cache, page, object);
        return;
    }
    if (cpu->freed_objects->count == MM_QUARANTINE_LENGTH)
        release_oldest_object(cpu);
    mm_quarantine_admit(cpu->freed_objects, (struct mm_quarantined){object, 1});
}

/* These three return false if the budget is gone. */
static bool sweep_stock(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_stock *stock,
                        bool trim)
{
    size_t due;
    while ((due = mm_stock_due(stock, trim)) != 0 && mm_has_budget()) {
        const size_t given = give_to_slabs(cpu, cache, stock, due).objects;
        stock->idle = (uint32_t)min_size(stock->idle, due - given);
        mm_stock_lower(stock, given, 0);
    }
    drop_empty_magazine(cpu, stock);
    if (due == 0)
        stock->idle = (uint32_t)mm_stock_items(stock);
    return due == 0;
}

static bool sweep_own_stock(struct mm_cpu *cpu, struct mm_cache *cache, bool reclaimable, bool trim)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, reclaimable);
    if (local->top == NULL)
        return true;
    const bool done = sweep_stock(cpu, cache, mm_close_magazine(local), trim);
    open_magazine(cpu, cache, reclaimable);
    return done;
}

static bool sweep_depot(struct mm_cpu *cpu, struct mm_cache *cache, struct mm_cache_node *node,
                        bool reclaimable, bool trim)
{
    struct mm_depot *const depot = &node->depots[reclaimable];
    if (mm_stock_items(&depot->stock) == 0 && sync_load(&depot->allowance) == 0)
        return true;
    sync_lock(&node->depot_lock);
    const bool done = sweep_stock(cpu, cache, &depot->stock, trim);
    if (depot->stock.top == NULL)
        mm_stock_lower(&depot->stock, SIZE_MAX, 0);
    unlock_depot(node, depot);
    return done;
}

/* The CPU's stocks of one cache, and then each node's depots. */
static bool sweep_cache(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    struct mm_cache *const cache = sweep->cache;
    const unsigned places = 1 + (sweep->parts & MM_SWEEP_DEPOTS ? mm_machine.memory_nodes : 0);
    for (; sweep->stock < MM_SLAB_KINDS * places; sweep->stock++) {
        const unsigned place = sweep->stock / MM_SLAB_KINDS;
        const bool reclaimable = sweep->stock % MM_SLAB_KINDS != 0;
        if (!mm_spend(MM_STOCK_WORK) ||
            !(place == 0 ? sweep_own_stock(cpu, cache, reclaimable, sweep->trim)
                         : sweep_depot(cpu, cache, cache->nodes[cpu->node_order[place - 1]],
                                       reclaimable, sweep->trim)))
            return false;
    }
    sweep->stock = 0;
    return true;
}

bool mm_sweep_caches(struct mm_cpu *cpu, struct mm_sweep *sweep)
{
    while (mm_quarantine_count(cpu->freed_objects) != 0)
        release_oldest_object(cpu);
    if (sync_load(&cpu->open_magazines) == 0 && !(sweep->parts & MM_SWEEP_DEPOTS))
        return true;
    if (sweep->only != NULL) {
        sweep->cache = sweep->only;
        return sweep_cache(cpu, sweep);
    }
    if (sweep->cache == NULL) {
        sweep->cache = mm_caches;
    } else if (sweep->generation != mm_cache_generation &&
               mm_state_use(sweep->identity) == MM_USE_NAMED) {
        sweep->cache = *mm_named_link(sweep->identity);
        if (sweep->cache != NULL && sweep->cache->identity != sweep->identity)
            sweep->stock = 0; /* its cache was destroyed, and this is the next */
    }
    while (sweep->cache != NULL && sweep_cache(cpu, sweep))
        sweep->cache = sweep->cache->next;
    sweep->generation = mm_cache_generation;
    sweep->identity = sweep->cache != NULL ? sweep->cache->identity : 0;
    return sweep->cache == NULL;
}
