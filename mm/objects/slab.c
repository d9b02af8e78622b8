#include "mm/objects/slab.h"

#include "mm/objects/red_zone.h"

/* See mm_spend. The pages of an emptied slab may make a bin overflow into a zone. */
#define MM_OBJECT_WORK  4
#define MM_CHAIN_WORK   40
#define MM_EMPTIED_WORK 450

static struct mm_cache_node *node_of(const struct mm_cache *cache, const struct mm_page *slab)
{
    return cache->nodes[mm_zone_of(slab)->node];
}

static struct mm_page **list_of(struct mm_cache_node *node, const struct mm_page *slab)
{
    return &node->partial[mm_partial_index(mm_zone_of(slab)->rank, mm_slab_is_reclaimable(slab))];
}

static void add_partial(struct mm_cache_node *node, struct mm_page *slab)
{
    mm_list_push(list_of(node, slab), slab);
    sync_store(&node->partial_count, sync_load(&node->partial_count) + 1);
}

static void remove_partial(struct mm_cache_node *node, const struct mm_page *slab)
{
    MM_ASSERT(slab->list.previous != NULL || *list_of(node, slab) == slab);
    mm_list_remove(list_of(node, slab), slab);
    sync_store(&node->partial_count, sync_load(&node->partial_count) - 1);
}

static void write_link(const struct mm_cache *cache, void *object, uint32_t link)
{
    mm_write_header(cache, object, mm_seal(object, mm_key_of(link)));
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
    mm_debug_slab_made(cache, first, count);
    for (size_t offset = 0; offset < end; offset += cache->stride) {
        const size_t next = offset + cache->stride;
        write_link(cache, first + offset, next < end ? (uint32_t)next : MM_SLAB_END);
    }
}

/* The new slab is owned, and all of its objects are free. */
static struct mm_page *make_slab(struct mm_cpu *cpu, const struct mm_request *least, uint16_t node)
{
    const struct mm_cache *const cache = least->cache;
    struct mm_request request = *least;
    request.terms.node = node;
    request.fit.pages = mm_names_frames(least) ? least->fit.pages : cache->slab_pages;
    struct mm_page *slab = mm_take_pages(cpu, &request);
    if (slab == NULL && request.fit.pages != least->fit.pages) {
        request.fit = least->fit;
        slab = mm_take_pages(cpu, &request);
    }
    if (slab == NULL)
        return NULL;

    const size_t pages = request.fit.pages;
    const uint32_t state = cache->identity | (uint32_t)pages << MM_USE_BITS |
                           (mm_asks_reclaimable(request.terms) ? MM_SLAB_RECLAIMABLE : 0);
    const size_t objects = mm_slab_objects(cache, pages);
    char *const first = mm_slab_first_object(cache, slab);
    for (size_t i = 0; i < pages; i++) {
        MM_ASSERT(slab[i].class_slot == 0);
        slab[i].slab.start = (uint32_t)(uintptr_t)first;
        slab[i].class_slot = mm_slab_class_slot(cache, state);
        sync_store(&slab[i].state, state);
    }
    build_objects(cpu, cache, first, objects);
    sync_store(&slab->slab.word, MM_SLAB_OWNED);

    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, false);
    local->slabs++;
    local->pages += (uint32_t)pages;
    return slab;
}

static void destroy_slab(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_page *slab)
{
    const size_t pages = mm_slab_pages(slab);
    const size_t objects = mm_slab_objects(cache, pages);
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, false);
    local->slabs--;
    local->pages -= (uint32_t)pages;

    mm_debug_slab_ending(cache, slab);
    for (size_t i = 0; i < pages; i++) {
        slab[i].class_slot = 0;
        sync_store(&slab[i].state, MM_USE_NONE);
    }
    /* After a double free, the count reaches 0 while an object is still live or in a magazine. */
    const char *const first = mm_slab_first_object(cache, slab);
    for (const char *object = first; object != first + objects * cache->stride;
         object += cache->stride) {
        if (SYNC_UNLIKELY(mm_read_link(cache, object) > MM_SLAB_END))
            mm_object_misuse(cache, object, MM_DAMAGED_FREE_LIST);
    }
    mm_give_pages(cpu, mm_span_of(slab, pages));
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
    MM_ASSERT((word & MM_SLAB_OWNED) != 0 && mm_word_head(word) != MM_SLAB_END);
    for (;;) {
        uint32_t head = mm_word_head(word);
        size_t count = 0;
        while (count < most && head != MM_SLAB_END) {
            const uint64_t link = mm_read_link(cache, first + head);
            if (SYNC_UNLIKELY(!mm_link_is_sound(cache, slab, link)))
                mm_object_misuse(cache, first + head, MM_DAMAGED_FREE_LIST);
            objects[count++] = first + head;
            head = (uint32_t)link;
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

/* When memory is short, a slab of the other kind is better than none. */
static size_t take_from_partials(const struct mm_request *request, unsigned node_id,
                                 struct mm_page **owned, void **objects, size_t most)
{
    struct mm_cache_node *const node = request->cache->nodes[node_id];
    if (most == 0 || sync_load(&node->partial_count) == 0)
        return 0;
    const bool kind = mm_asks_reclaimable(request->terms);
    size_t count = 0;
    sync_lock(&node->lock);
    for (unsigned rank = 0; rank < mm_machine.shape.zones_per_node; rank++) {
        struct mm_page *const *list = &node->partial[mm_partial_index(rank, kind)];
        if (*list == NULL && request->frugal)
            list = &node->partial[mm_partial_index(rank, !kind)];
        while (count < most && *list != NULL && (mm_spend(MM_CHAIN_WORK) || count == 0) &&
               mm_zone_is_allowed(request->terms, mm_zone_of(*list))) {
            *owned = own_partial(node, *list);
            count += pop(request->cache, owned, objects + count, most - count);
        }
    }
    sync_unlock(&node->lock);
    return count;
}

/* A new slab on a near node comes before a partial one on a far node. */
static size_t take_from_nodes(struct mm_cpu *cpu, const struct mm_request *request,
                              struct mm_page **owned, void **objects, size_t most)
{
    size_t count = *owned != NULL ? pop(request->cache, owned, objects, most) : 0;
    for (unsigned i = 0; *owned == NULL && i < mm_machine.memory_nodes; i++) {
        const unsigned node = cpu->node_order[i];
        if (!mm_node_is_allowed(request->terms, node))
            continue;
        count += take_from_partials(request, node, owned, objects + count, most - count);
        if (count != 0)
            break;
        if (mm_machine.memory_nodes > 1 && mm_node_is_willing(node, request))
            *owned = make_slab(cpu, request, (uint16_t)node);
    }
    if (count == 0 && *owned == NULL)
        *owned = make_slab(cpu, request, request->terms.node);
    return count == 0 && *owned != NULL ? pop(request->cache, owned, objects, most) : count;
}

static size_t take_and_seal(struct mm_cpu *cpu, const struct mm_request *request,
                            struct mm_page **owned, void **objects, size_t most)
{
    const size_t count = take_from_nodes(cpu, request, owned, objects, most);
    for (size_t i = 0; i < count; i++)
        mm_write_header(request->cache, objects[i], mm_seal(objects[i], cpu->key));
    mm_cache_cpu(request->cache, cpu, false)->out += count;
    return count;
}

size_t mm_slab_take(struct mm_cpu *cpu, const struct mm_request *request, void **objects,
                    size_t most)
{
    struct mm_cache_cpu *const local =
        mm_cache_cpu(request->cache, cpu, mm_asks_reclaimable(request->terms));
    return take_and_seal(cpu, request, &local->slab, objects, most);
}

static void disown(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_page *slab)
{
    struct mm_cache_node *const node = node_of(cache, slab);
    sync_lock(&node->lock);
    const bool empty = mm_word_out(sync_fetch_sub(&slab->slab.word, MM_SLAB_OWNED)) == 0;
    if (!empty)
        add_partial(node, slab);
    sync_unlock(&node->lock);
    if (empty) {
        mm_spend(MM_EMPTIED_WORK);
        destroy_slab(cpu, cache, slab);
    }
}

void mm_slab_disown(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_cache_cpu *local)
{
    if (local->slab != NULL)
        disown(cpu, cache, local->slab);
    local->slab = NULL;
}

void *mm_slab_take_one(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *slab = NULL;
    void *object = NULL;
    take_and_seal(cpu, request, &slab, &object, 1);
    if (slab != NULL)
        disown(cpu, request->cache, slab);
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

        write_link(cache, chain.last, mm_word_head(word));
        const uint32_t pushed =
            ((word & ~MM_SLAB_END) - chain.count * MM_SLAB_ONE_OUT) | chain.head;
        const uint32_t found = sync_compare_swap(&slab->slab.word, word, pushed);
        if (found != word) {
            word = found;
            continue;
        }
        if (empties && !was_full)
            remove_partial(batch->locked, slab);
        if (empties) {
            mm_list_push(&batch->emptied, slab);
            mm_spend(MM_EMPTIED_WORK +
                     MM_OBJECT_WORK * mm_slab_objects(cache, mm_slab_pages(slab)));
        } else if (was_full) {
            add_partial(batch->locked, slab);
        }
        return;
    }
}

/* Links the last objects, as far as they share a slab. */
static struct chain link_chain(const struct mm_cache *cache, void *const *objects, size_t count,
                               uint64_t key)
{
    void *const last = objects[count - 1];
    mm_verify_seal(cache, last, key);
    write_link(cache, last, MM_SLAB_END);
    struct mm_page *const page = mm_address_to_page(last);
    struct chain chain = {
        .slab = mm_slab_of(cache, page, last),
        .head = mm_object_offset(page, last),
        .count = 1,
        .last = last,
    };
    const uintptr_t first = (uintptr_t)last - chain.head;
    const size_t span = mm_slab_pages(page) * MM_PAGE_SIZE - cache->lead;
    for (; --count != 0 && (uintptr_t)objects[count - 1] - first < span; chain.count++) {
        void *const object = objects[count - 1];
        mm_verify_seal(cache, object, key);
        write_link(cache, object, chain.head);
        chain.head = (uint32_t)((uintptr_t)object - first);
    }
    return chain;
}

size_t mm_slab_give(struct mm_cpu *cpu, struct mm_cache *cache, void *const *objects, size_t count,
                    uint64_t key)
{
    struct mm_cache_cpu *const local = mm_cache_cpu(cache, cpu, false);
    struct batch batch = {0};
    size_t given = 0;
    for (bool more = true; more;) {
        const struct chain chain = link_chain(cache, objects, count - given, key);
        if (chain.slab != local[mm_slab_is_reclaimable(chain.slab)].slab)
            cpu->remote_frees += chain.count;
        push(cache, chain, &batch);
        given += chain.count;
        more = mm_spend(MM_CHAIN_WORK + MM_OBJECT_WORK * (size_t)chain.count) && given < count;
    }
    hold_lock(&batch, NULL);

    while (batch.emptied != NULL) {
        struct mm_page *const slab = batch.emptied;
        batch.emptied = slab->list.next;
        destroy_slab(cpu, cache, slab);
    }
    local->out -= given;
    mm_count(&cpu->given_objects, given);
    return given;
}
