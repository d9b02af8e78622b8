/*
 * SLUB slabs. A slab is a run of pages cut into objects; its metadata is in its descriptors.
 *
 *     owned    one CPU takes objects from it; on no list; has a free object
 *     partial  on its node's list; has a free object and an object that is out
 *     full     on no list; has no free object
 *
 * Any CPU pushes objects on a slab's free list with one compare-and-swap of the slab's word. Only
 * one CPU at a time pops: the owner, or for a partial slab the holder of mm_cache_node.lock (the
 * "node's lock"). So no object can leave the list and return during a pop (the ABA problem). A push
 * that makes a full slab partial, or a partial slab empty, also holds that lock, which keeps the
 * word and the partial list in step. An empty slab is destroyed as soon as it has no owner.
 */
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

static void write_link(size_t header_offset, void *object, uint32_t link)
{
    mm_write_header(header_offset, object, mm_seal(object, mm_key_of(link)));
}

/* The slab's word once its owner has taken objects. With no free object left, it has no owner. */
static uint32_t word_after_take(uint32_t head, size_t out)
{
    return head | (uint32_t)out * MM_SLAB_ONE_OUT | (head != MM_SLAB_END ? MM_SLAB_OWNED : 0);
}

/* What a CPU takes from the slabs in one go. */
struct haul {
    const struct mm_request *request;
    struct mm_page **owned; /* the slab that it takes from; NULL once that is full */
    void **objects;
    size_t count, most;
    uint64_t key; /* that seals them */
};

/* As many objects as it wants go to the haul, the lowest on top, and the rest on the free list. */
static void cut_up(struct mm_cpu *cpu, struct mm_page *slab, struct haul *haul)
{
    const struct mm_cache *const cache = haul->request->cache;
    const struct mm_slots slots = mm_slots_of(cache, slab);
    const size_t taken = min_size(haul->most, slots.count);
    if (cache->construct != NULL) {
        sync_gate_forbid(&cpu->sync);
        for (size_t i = 0; i < slots.count; i++)
            cache->construct(slots.first + i * slots.stride);
        sync_gate_allow(&cpu->sync);
    }
    mm_debug_slab_made(cache, slots.first, slots.count);
    void **top = haul->objects + taken;
    const uint64_t key = haul->key;
    for (char *object = slots.first; top != haul->objects; object += slots.stride) {
        mm_write_header(slots.header_offset, object, mm_seal(object, key));
        *--top = object;
    }
    uint32_t head = MM_SLAB_END;
    for (size_t i = slots.count; i-- != taken; head = (uint32_t)(i * slots.stride))
        write_link(slots.header_offset, slots.first + i * slots.stride, head);
    haul->count = taken;
    *haul->owned = taken < slots.count ? slab : NULL;
    sync_store(&slab->slab.word, word_after_take(head, taken));
}

/* A slab of so many pages comes (change is 1) or goes (-1). */
static void count_slab(const struct mm_cpu *cpu, const struct mm_cache *cache, size_t pages,
                       size_t change)
{
    struct mm_slab_cpu *const own = &cache->slab_cpus[cpu->sync.id];
    own->slabs += change;
    own->pages += change * pages;
    own->objects += change * mm_slab_objects(cache, pages);
}

/* For a haul that is still empty. It tries the usual length, and then the shortest. */
static void take_from_new_slab(struct mm_cpu *cpu, struct haul *haul, uint16_t node)
{
    const struct mm_request *const shortest = haul->request;
    const struct mm_cache *const cache = shortest->cache;
    struct mm_request request = *shortest;
    request.terms.node = node;
    request.shape.pages = mm_names_frames(shortest) ? shortest->shape.pages : cache->slab_pages;
    struct mm_page *slab = mm_take_internal(cpu, &request);
    if (slab == NULL && request.shape.pages != shortest->shape.pages) {
        request.shape = shortest->shape;
        slab = mm_take_internal(cpu, &request);
    }
    if (slab == NULL)
        return;

    const size_t pages = request.shape.pages;
    const uint32_t state = cache->identity | (uint32_t)pages << MM_DETAIL_SHIFT |
                           (mm_asks_reclaimable(request.terms) ? MM_SLAB_RECLAIMABLE : 0);
    for (size_t i = 0; i < pages; i++) {
        MM_ASSERT(slab[i].class_index == 0);
        slab[i].slab.start = (uint32_t)(uintptr_t)mm_slab_first_object(cache, slab);
        slab[i].class_index = mm_slab_class_index(cache, state);
        sync_store(&slab[i].state, state);
    }
    cut_up(cpu, slab, haul);
    count_slab(cpu, cache, pages, 1);
}

static void destroy_slab(struct mm_cpu *cpu, const struct mm_cache *cache, struct mm_page *slab)
{
    const struct mm_run run = {slab, mm_slab_pages(slab)};
    const struct mm_slots slots = mm_slots_of(cache, slab);
    count_slab(cpu, cache, run.pages, (size_t)-1);
    mm_debug_slab_ending(cache, slab);
    for (size_t i = 0; i < run.pages; i++)
        slab[i].class_index = 0;
    mm_set_states(run, MM_USE_INTERNAL);
    /* After a double free, the count reaches 0 while an object is still live or in a magazine. */
    for (size_t i = 0; i < slots.count; i++) {
        const char *const object = slots.first + i * slots.stride;
        if (SYNC_UNLIKELY(mm_read_link(slots.header_offset, object) > MM_SLAB_END))
            mm_object_misuse(cache, object, MM_DAMAGED_FREE_LIST);
    }
    mm_give_internal(cpu, run);
}

/* Taking the last object leaves the slab full, so it gives up the ownership in the same swap. */
static void take_from_owned(struct haul *haul)
{
    const struct mm_cache *const cache = haul->request->cache;
    struct mm_page *const slab = *haul->owned;
    const struct mm_slots slots = mm_slots_of(cache, slab);
    void **const objects = haul->objects + haul->count;
    const size_t most = haul->most - haul->count;
    size_t count;
    uint32_t head;
    /* Pairs with the swap in push, which publishes the links. */
    for (uint32_t word = sync_load_acquire(&slab->slab.word), found;; word = found) {
        MM_ASSERT((word & MM_SLAB_OWNED) != 0 && mm_word_head(word) != MM_SLAB_END);
        for (count = 0, head = mm_word_head(word); count < most && head != MM_SLAB_END; count++) {
            objects[count] = slots.first + head;
            const uint64_t link = mm_read_link(slots.header_offset, objects[count]);
            if (SYNC_UNLIKELY(!mm_link_is_sound(&slots, link)))
                mm_object_misuse(cache, objects[count], MM_DAMAGED_FREE_LIST);
            head = (uint32_t)link;
        }
        found = sync_compare_swap(&slab->slab.word, word,
                                  word_after_take(head, mm_word_out(word) + count));
        if (found == word)
            break;
    }
    for (size_t i = 0; i < count; i++)
        mm_write_header(slots.header_offset, objects[i], mm_seal(objects[i], haul->key));
    haul->count += count;
    *haul->owned = head != MM_SLAB_END ? slab : NULL;
}

/* When memory is short, a slab of the other kind is better than none. */
static void take_from_partials(struct haul *haul, struct mm_cache_node *node)
{
    const struct mm_request *const request = haul->request;
    if (haul->count == haul->most || sync_load(&node->partial_count) == 0)
        return;
    const bool kind = mm_asks_reclaimable(request->terms);
    sync_lock(&node->lock);
    for (unsigned rank = 0; rank < mm_machine.settings.zones_per_node; rank++) {
        struct mm_page *const *list = &node->partial[mm_partial_index(rank, kind)];
        if (*list == NULL && request->frugal)
            list = &node->partial[mm_partial_index(rank, !kind)];
        while (haul->count < haul->most && *list != NULL &&
               (mm_spend(MM_CHAIN_WORK) || haul->count == 0) &&
               mm_zone_is_allowed(request->terms, mm_zone_of(*list))) {
            *haul->owned = *list;
            remove_partial(node, *list);
            sync_fetch_add(&(*haul->owned)->slab.word, MM_SLAB_OWNED);
            take_from_owned(haul);
        }
    }
    sync_unlock(&node->lock);
}

/* A new slab on a near node comes before a partial one on a far node. */
static size_t take_from_nodes(struct mm_cpu *cpu, struct haul haul)
{
    const struct mm_request *const request = haul.request;
    if (*haul.owned != NULL)
        take_from_owned(&haul);
    for (unsigned i = 0; i < mm_machine.memory_nodes && (i == 0 || haul.count == 0); i++) {
        const unsigned node = cpu->node_order[i];
        if (!mm_node_is_allowed(request->terms, node))
            continue;
        take_from_partials(&haul, request->cache->nodes[node]);
        if (haul.count == 0 && mm_machine.memory_nodes > 1 && mm_node_is_willing(node, request))
            take_from_new_slab(cpu, &haul, (uint16_t)node);
    }
    if (haul.count == 0)
        take_from_new_slab(cpu, &haul, request->terms.node);
    request->cache->slab_cpus[cpu->sync.id].out += haul.count;
    return haul.count;
}

size_t mm_slab_take(struct mm_cpu *cpu, const struct mm_request *request, void **objects,
                    size_t most, uint64_t key)
{
    struct mm_page **const owned =
        &request->cache->slab_cpus[cpu->sync.id].owned[mm_asks_reclaimable(request->terms)];
    return take_from_nodes(cpu, (struct haul){request, owned, objects, .most = most, .key = key});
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

void mm_slab_disown(struct mm_cpu *cpu, const struct mm_cache *cache, bool reclaimable)
{
    struct mm_page **const owned = &cache->slab_cpus[cpu->sync.id].owned[reclaimable];
    if (*owned != NULL)
        disown(cpu, cache, *owned);
    *owned = NULL;
}

void *mm_slab_take_one(struct mm_cpu *cpu, const struct mm_request *request)
{
    struct mm_page *slab = NULL;
    void *object = NULL;
    take_from_nodes(cpu, (struct haul){request, &slab, &object, .most = 1, .key = mm_cpu_key(cpu)});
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
        /* More come back than are out: one of them was on the list already. */
        if (SYNC_UNLIKELY(mm_word_out(word) < chain.count))
            mm_object_misuse(cache, chain.last, MM_DAMAGED_FREE_LIST);
        const bool was_full = mm_word_head(word) == MM_SLAB_END;
        const bool empties = !(word & MM_SLAB_OWNED) && mm_word_out(word) == chain.count;
        if (was_full || empties)
            hold_lock(batch, node_of(cache, slab));

        write_link(cache->header_offset, chain.last, mm_word_head(word));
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

/* Links the last objects, as far as they share a slab, and no more than a step has time for. */
static struct chain link_chain(const struct mm_cache *cache, void *const *objects, size_t count,
                               uint64_t key)
{
    void *const last = objects[count - 1];
    mm_verify_seal(cache, last, key); /* before its page is trusted to be in a slab */
    struct chain chain = {mm_slab_of(cache, mm_address_to_page(last), last), MM_SLAB_END, 0, last};
    const struct mm_slots slots = mm_slots_of(cache, chain.slab);
    for (; count != 0 && chain.count < MM_BATCH_MAX; count--, chain.count++) {
        void *const object = objects[count - 1];
        const uintptr_t offset = (uintptr_t)object - (uintptr_t)slots.first;
        if (offset >= slots.count * slots.stride)
            break;
        if (SYNC_UNLIKELY(mm_read_header(slots.header_offset, object) != mm_seal(object, key)))
            mm_object_misuse(cache, object, MM_DAMAGED_FREE_LIST);
        write_link(slots.header_offset, object, chain.head);
        chain.head = (uint32_t)offset;
    }
    return chain;
}

struct mm_given mm_slab_give(struct mm_cpu *cpu, struct mm_cache *cache, void *const *objects,
                             size_t count, uint64_t key)
{
    struct mm_slab_cpu *const own = &cache->slab_cpus[cpu->sync.id];
    struct batch batch = {0};
    struct mm_given given = {0};
    for (bool more = true; more;) {
        const struct chain chain = link_chain(cache, objects, count - given.objects, key);
        if (chain.slab != own->owned[mm_slab_is_reclaimable(chain.slab)])
            cpu->remote_frees += chain.count;
        push(cache, chain, &batch);
        given.objects += chain.count;
        given.slabs++;
        more =
            mm_spend(MM_CHAIN_WORK + MM_OBJECT_WORK * (size_t)chain.count) && given.objects < count;
    }
    hold_lock(&batch, NULL);

    while (batch.emptied != NULL) {
        struct mm_page *const slab = batch.emptied;
        batch.emptied = slab->list.next;
        destroy_slab(cpu, cache, slab);
    }
    own->out -= given.objects;
    mm_count(&cpu->given_objects, given.objects);
    return given;
}
