/* Damage to slabs, their lists and the stacks of free objects, all in a cache named "widget". */
#include "mm/objects/seal.h"
#include "tests/misuse/break.h"
#include "tests/require.h"

#define OBJECT_BYTES 1000 /* so that a slab has several pages */

static struct mm_cache *cache;
static struct mm_cache_cpu *local;
static struct mm_slab_cpu *own;
static struct mm_page *slab;
static char *live;

/* One live object, in a slab that is on the partial list. */
static void make_partial_slab(void)
{
    cache = mm_cache_create("widget", OBJECT_BYTES, 0, NULL);
    cache->stock_min = 8; /* so that a refill leaves some in the magazine */
    local = mm_cache_cpu(cache, mm_this_cpu(), false);
    own = &cache->slab_cpus[0];
    live = mm_cache_alloc(cache, 0);
    slab = mm_slab_of(cache, mm_address_to_page(live), live);
    mm_drain();
}

/* The rest of a batch in this CPU's magazine; returns the upper slot. */
static void **fill_stack(void)
{
    make_partial_slab();
    (void)mm_cache_alloc(cache, 0);
    REQUIRE(mm_stock_items(&local->magazines) >= 2);
    return local->top - 1;
}

static char *first_free(void)
{
    return mm_slab_first_object(cache, slab) + mm_word_head(slab->slab.word.value);
}

static uint64_t *header_of(char *object)
{
    return mm_header_at(object, cache->header_offset);
}

static void set_link(char *object, uint32_t link)
{
    SPOIL(*header_of(object), mm_seal(object, mm_key_of(link)));
}

static void add_to_word(uint32_t amount)
{
    SPOIL(slab->slab.word.value, slab->slab.word.value + amount);
}

/* A slab */

static void slab_orphan(void)
{
    make_partial_slab();
    SPOIL(slab->state.value, slab->state.value + MM_CACHE_ID_UNIT);
}

static void slab_page_state(void)
{
    make_partial_slab();
    SPOIL(slab[1].state.value, MM_USE_UNMOVABLE);
}

static void slab_page_start(void)
{
    make_partial_slab();
    SPOIL(slab[1].slab.start, slab->slab.start + 16);
}

static void slab_page_class(void)
{
    make_partial_slab();
    SPOIL(slab[1].class_index, 1);
}

static void free_page_class(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    mm_free_pages(page, 1);
    SPOIL(page->class_index, 1);
}

static void list_head(void)
{
    make_partial_slab();
    add_to_word(8);
}

static void list_link(void)
{
    make_partial_slab();
    set_link(first_free(), 8);
}

static void list_link_wild(void)
{
    make_partial_slab();
    set_link(first_free(), 0x41414141);
}

static void list_mark(void)
{
    make_partial_slab();
    SPOIL(*header_of(first_free()), *header_of(first_free()) & ~(uint64_t)UINT32_MAX);
}

static void list_cycle(void)
{
    make_partial_slab();
    set_link(first_free(), mm_word_head(slab->slab.word.value));
}

static void list_cut(void)
{
    make_partial_slab();
    set_link(first_free(), MM_SLAB_END);
}

static void slab_kept_empty(void)
{
    make_partial_slab();
    set_link(live, mm_word_head(slab->slab.word.value));
    SPOIL(slab->slab.word.value, mm_object_offset(slab, live));
}

static void slab_owned_full(void)
{
    make_partial_slab();
    const uint32_t objects = (uint32_t)mm_slab_objects(cache, mm_slab_pages(slab));
    SPOIL(slab->slab.word.value, MM_SLAB_OWNED | objects * MM_SLAB_ONE_OUT | MM_SLAB_END);
}

/* A cache's lists and counts */

static void partial_wild(void)
{
    make_partial_slab();
    SPOIL(slab->list.next, (struct mm_page *)64);
}

static void partial_cycle(void)
{
    make_partial_slab();
    SPOIL(slab->list.next, slab);
}

static void partial_count(void)
{
    make_partial_slab();
    SPOIL(cache->nodes[0]->partial_count.value, 2);
}

static void partial_dropped(void)
{
    make_partial_slab();
    SPOIL(cache->nodes[0]->partial[0], NULL);
    SPOIL(cache->nodes[0]->partial_count.value, 0);
}

static void depot_count(void)
{
    make_partial_slab();
    SPOIL(cache->nodes[0]->depots[0].stock.items.value, 1);
}

static void magazine_wild(void)
{
    (void)fill_stack();
    SPOIL(local->magazines.top->cached.next, (struct mm_page *)64);
}

static void slab_not_owned(void)
{
    make_partial_slab();
    SPOIL(own->owned[0], slab);
}

static void slab_count(void)
{
    make_partial_slab();
    SPOIL(own->slabs, own->slabs + 1);
}

static void page_count(void)
{
    make_partial_slab();
    SPOIL(own->pages, own->pages + 1);
}

static void out_count(void)
{
    make_partial_slab();
    SPOIL(own->out, own->out + 1);
}

/* A CPU's magazine */

static void stack_twice(void)
{
    void **const slot = fill_stack();
    SPOIL(slot[-1], slot[0]);
}

static void stack_live(void)
{
    void **const slot = fill_stack();
    SPOIL(*slot, live);
}

static void stack_foreign(void)
{
    void **const slot = fill_stack();
    SPOIL(*slot, &cache);
}

static void stack_and_list(void)
{
    make_partial_slab();
    (void)mm_cache_alloc(cache, MM_RECLAIMABLE); /* fills a magazine from another slab */
    SPOIL(mm_cache_cpu(cache, mm_this_cpu(), true)->top[-1], first_free());
}

const struct breakage object_breakages[] = {
    {"slab-orphan", slab_orphan},
    {"slab-page-state", slab_page_state},
    {"slab-page-start", slab_page_start},
    {"slab-page-class", slab_page_class},
    {"free-page-class", free_page_class},
    {"list-head", list_head},
    {"list-link", list_link},
    {"list-link-wild", list_link_wild},
    {"list-mark", list_mark},
    {"list-cycle", list_cycle},
    {"list-cut", list_cut},
    {"slab-kept-empty", slab_kept_empty},
    {"slab-owned-full", slab_owned_full},
    {"partial-wild", partial_wild},
    {"partial-cycle", partial_cycle},
    {"partial-count", partial_count},
    {"partial-dropped", partial_dropped},
    {"depot-count", depot_count},
    {"magazine-wild", magazine_wild},
    {"slab-not-owned", slab_not_owned},
    {"slab-count", slab_count},
    {"page-count", page_count},
    {"out-count", out_count},
    {"stack-twice", stack_twice},
    {"stack-live", stack_live},
    {"stack-foreign", stack_foreign},
    {"stack-and-list", stack_and_list},
    {NULL, NULL},
};
