#include "mm/objects/slab.h"

#include "mm/objects/red_zone.h"

static struct mm_cache_node *node_of(const struct mm_cache *cache, const struct mm_page *slab)
{
    return &cache->nodes[mm_zone_of(slab)->node];
}

static void add_partial(struct mm_cache_node *node, struct mm_page *slab)
{
    mm_list_push(&node->partial, slab);
    sync_store(&node->partial_count, sync_load(&node->partial_count) + 1);
}

static void remove_partial(struct mm_cache_node *node, const struct mm_page *slab)
{
    mm_list_remove(&node->partial, slab);
    sync_store(&node->partial_count, sync_load(&node->partial_count) - 1);
}

static void build_objects(struct mm_cpu *cpu, const struct mm_cache *cache, char *first,
                          size_t count)
{
    const size_t end = count * cache->stride;
    if (cache->construct != NULL) {
        sync_gate_forbid(&cpu->sync);
        for (size_t offset = 0; offset < end; offset += cache->stride)
            cache->construct(first + offset);
        sync_gate_allow(&cpu->sync);
    }
    if (HARTWOOD_DEBUG)
        mm_debug_slab_made(cache, first, count);
    for (size_t offset = 0; offset < end; offset += cache->stride) {
        const size_t next = offset + cache->stride;
        mm_write_header(cache, first + offset, next < end ? (uint32_t)next : MM_SLAB_END,
                        mm_free_mark(first + offset));
    }
}

/* The new slab is owned, and all of its objects are free. */
static struct mm_page *make_slab(struct mm_cpu *cpu, const struct mm_cache *cache, unsigned flags)
{
    size_t pages = cache->slab_pages;
    struct mm_page *slab = mm_take_pages(cpu, pages, 1, flags);
    if (slab == NULL) {
        pages = mm_slab_fewest_pages(cache);
        slab = mm_take_pages(cpu, pages, 1, flags);
    }
    if (slab == NULL)
        return NULL;

    const size_t objects = mm_slab_objects(cache, pages);
    char *const first = mm_slab_first_object(cache, slab);
    for (size_t i = 0; i < pages; i++) {
        slab[i].slab.start = (uint32_t)(uintptr_t)first;
        slab[i].class_offset = mm_slab_class_offset(cache, pages);
        sync_store(&slab[i].state, mm_slab_state(cache, pages));
    }
    build_objects(cpu, cache, first, objects);
    sync_store(&slab->slab.word, MM_SLAB_OWNED);

    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    local->slabs++;
    local->pages += pages;
    local->objects += objects;
    return slab;
}

static void destroy_slab(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_page *slab)
{
    const size_t pages = mm_slab_pages(slab);
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    local->slabs--;
    local->pages -= pages;
    local->objects -= mm_slab_objects(cache, pages);

    if (HARTWOOD_DEBUG)
        mm_debug_slab_ending(cache, slab);
    for (size_t i = 0; i < pages; i++) {
        slab[i].class_offset = 0;
        sync_store(&slab[i].state, MM_USE_NONE);
    }
    mm_give_pages(cpu, (struct mm_run){slab, pages});
}

/*
 * Pops up to `most` objects from an owned slab. Taking the last one leaves the slab full, so it
 * gives up the ownership in the same swap, and clears *owned.
 */
static size_t pop(const struct mm_cache *cache, struct mm_page **owned, void **objects, size_t most)
{
    struct mm_page *const slab = *owned;
    char *const first = mm_slab_first_object(cache, slab);
    /* Pairs with the swap in push, which publishes the links. */
    uint32_t word = sync_load_acquire(&slab->slab.word);
    for (;;) {
        uint32_t head = mm_word_head(word);
        size_t count = 0;
        while (count < most && head != MM_SLAB_END) {
            const struct mm_free_header header = mm_read_header(cache, first + head);
            if (!mm_header_is_sound(cache, slab, first + head, header))
                mm_object_misuse(cache, first + head, MM_DAMAGED_FREE_LIST);
            objects[count++] = first + head;
            head = header.next;
        }
        const uint32_t out = mm_word_out(word) + (uint32_t)count;
        const uint32_t owner = head != MM_SLAB_END ? MM_SLAB_OWNED : 0;
        const uint32_t found =
            sync_compare_swap(&slab->slab.word, word, head | out * MM_SLAB_ONE_OUT | owner);
        if (found == word) {
            *owned = owner != 0 ? slab : NULL;
            return count;
        }
        word = found;
    }
}

/* Call with the node's lock held. */
static struct mm_page *own_partial(struct mm_cache_node *node, struct mm_page *slab)
{
    remove_partial(node, slab);
    sync_fetch_add(&slab->slab.word, MM_SLAB_OWNED);
    return slab;
}

static size_t take_from_partials(const struct mm_cache *cache, struct mm_cache_node *node,
                                 struct mm_page **owned, void **objects, size_t most)
{
    if (most == 0 || sync_load(&node->partial_count) == 0)
        return 0;
    size_t count = 0;
    sync_lock(&node->lock);
    while (count < most && node->partial != NULL) {
        *owned = own_partial(node, node->partial);
        count += pop(cache, owned, objects + count, most - count);
    }
    sync_unlock(&node->lock);
    return count;
}

size_t mm_slab_take(struct mm_cpu *cpu, struct mm_cache *cache, void **objects, size_t most,
                    unsigned flags)
{
    struct mm_page **const owned = &mm_cache_cpu(cache, cpu)->slab;
    size_t count = *owned != NULL ? pop(cache, owned, objects, most) : 0;
    for (unsigned i = 0; i < mm_state.memory_nodes; i++) {
        const unsigned node = cpu->node_order[i];
        count +=
            take_from_partials(cache, &cache->nodes[node], owned, objects + count, most - count);
        if (count != 0)
            return count;
        *owned = make_slab(cpu, cache, flags | MM_NODE(node));
        if (*owned != NULL)
            return pop(cache, owned, objects, most);
    }
    return 0;
}

static void disown(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_page *slab)
{
    struct mm_cache_node *const node = node_of(cache, slab);
    sync_lock(&node->lock);
    const bool empty = mm_word_out(sync_fetch_sub(&slab->slab.word, MM_SLAB_OWNED)) == 0;
    if (!empty)
        add_partial(node, slab);
    sync_unlock(&node->lock);
    if (empty)
        destroy_slab(cpu, cache, slab);
}

void mm_slab_disown(struct mm_cpu *cpu, struct mm_cache *cache)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu);
    if (local->slab != NULL)
        disown(cpu, cache, local->slab);
    local->slab = NULL;
}

static struct mm_page *own_allowed_partial(struct mm_cache_node *node, unsigned flags)
{
    sync_lock(&node->lock);
    struct mm_page *slab = node->partial;
    while (slab != NULL && !mm_zone_is_allowed(flags, slab->zone))
        slab = slab->list.next;
    if (slab != NULL)
        own_partial(node, slab);
    sync_unlock(&node->lock);
    return slab;
}

void *mm_slab_take_placed(struct mm_cpu *cpu, struct mm_cache *cache, unsigned flags)
{
    unsigned zone = 0; /* the zones that the flags allow are all on one node */
    while (zone < mm_state.zone_count && !mm_zone_is_allowed(flags, zone))
        zone++;
    if (zone == mm_state.zone_count)
        return NULL;

    struct mm_page *slab = own_allowed_partial(&cache->nodes[mm_state.zones[zone].node], flags);
    if (slab == NULL)
        slab = make_slab(cpu, cache, flags);
    if (slab == NULL)
        return NULL;

    void *object = NULL;
    pop(cache, &slab, &object, 1);
    if (slab != NULL)
        disown(cpu, cache, slab);
    return object;
}

/* Objects of one slab, linked from `head` to `last`. */
struct chain {
    struct mm_page *slab;
    uint32_t head;
    uint32_t count;
    void *last;
};

/* What the pushes of one batch share. */
struct batch {
    struct mm_cache_node *locked; /* kept to the end, since the next push may need it too */
    struct mm_page *emptied;      /* destroyed once the lock is dropped */
};

static void hold_lock(struct batch *batch, struct mm_cache_node *node)
{
    if (batch->locked == node)
        return;
    if (batch->locked != NULL)
        sync_unlock(&batch->locked->lock);
    if (node != NULL)
        sync_lock(&node->lock);
    batch->locked = node;
}

/* After a swap without the lock, another CPU may destroy the slab, so it is not touched again. */
static void push(const struct mm_cache *cache, struct chain chain, struct batch *batch)
{
    struct mm_page *const slab = chain.slab;
    uint32_t word = sync_load(&slab->slab.word);
    for (;;) {
        const bool was_full = mm_word_head(word) == MM_SLAB_END;
        const bool empties = !(word & MM_SLAB_OWNED) && mm_word_out(word) == chain.count;
        if (was_full || empties)
            hold_lock(batch, node_of(cache, slab));

        mm_write_header(cache, chain.last, mm_word_head(word), mm_free_mark(chain.last));
        const uint32_t pushed =
            ((word & ~MM_SLAB_END) - chain.count * MM_SLAB_ONE_OUT) | chain.head;
        const uint32_t found = sync_compare_swap(&slab->slab.word, word, pushed);
        if (found != word) {
            word = found;
            continue;
        }
        if (empties && !was_full)
            remove_partial(batch->locked, slab);
        if (empties)
            mm_list_push(&batch->emptied, slab);
        else if (was_full)
            add_partial(batch->locked, slab);
        return;
    }
}

/* Links the leading objects that share a slab. */
static struct chain link_chain(const struct mm_cache *cache, void *const *objects, size_t count)
{
    struct mm_page *const page = mm_address_to_page(objects[0]);
    struct chain chain = {
        .slab = mm_slab_of(cache, page, objects[0]),
        .head = mm_object_offset(page, objects[0]),
        .count = 1,
        .last = objects[0],
    };
    const uintptr_t first = (uintptr_t)objects[0] - chain.head;
    const size_t span = mm_slab_pages(page) * MM_PAGE_SIZE - cache->lead;
    for (; chain.count < count && (uintptr_t)objects[chain.count] - first < span; chain.count++) {
        void *const object = objects[chain.count];
        mm_write_header(cache, object, chain.head, mm_free_mark(object));
        chain.head = (uint32_t)((uintptr_t)object - first);
    }
    return chain;
}

void mm_slab_give(struct mm_cpu *cpu, struct mm_cache *cache, void *const *objects, size_t count)
{
    struct batch batch = {0};
    for (size_t done = 0; done < count;) {
        const struct chain chain = link_chain(cache, objects + done, count - done);
        if (chain.slab != mm_cache_cpu(cache, cpu)->slab)
            cpu->remote_frees += chain.count;
        push(cache, chain, &batch);
        done += chain.count;
    }
    hold_lock(&batch, NULL);

    while (batch.emptied != NULL) {
        struct mm_page *const slab = batch.emptied;
        batch.emptied = slab->list.next;
        destroy_slab(cpu, cache, slab);
    }
}
