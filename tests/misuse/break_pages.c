/* Damage to zones, page caches and descriptors, all of it in zone 0. */
#include "mm/pages/bins.h"
#include "tests/misuse/break.h"

#define NO_DESCRIPTOR ((struct mm_page *)64)

/* The simulated memory lies below 4 GiB, so it is among the low zones. */
static struct mm_zone *zone(void)
{
    return &mm_machine.node_zones[0][mm_machine.settings.zones_per_node];
}

static struct mm_pool *pool(void)
{
    return &zone()->pool;
}

/* Sixteen aligned pages that are held, but for free blocks of two at offsets 2, 6 and 10. */
static struct mm_page *run_with_gaps(void)
{
    struct mm_page *const run = mm_alloc_pages_aligned(16, 16, 0);
    for (size_t offset = 2; offset <= 10; offset += 4)
        mm_free_pages(run + offset, 2);
    mm_drain();
    return run;
}

/* This CPU's bin for n pages, with the rest of a batch in it. */
static struct mm_stock *fill_bin(size_t n)
{
    (void)mm_alloc_pages(n, 0);
    return mm_bin_for(mm_this_cpu(), n, MM_MOBILITY_UNMOVABLE);
}

static struct mm_block *block_of(const struct mm_page *page)
{
    return mm_block_at(mm_bank_of(page), mm_page_to_pfn(page));
}

static void flip_bit(const struct mm_page *page)
{
    const uint64_t pfn = mm_page_to_pfn(page);
    struct sync_u64 *const word = mm_map_word(block_of(page), pfn);
    SPOIL(word->value, word->value ^ mm_word_bits(pfn, pfn + 1));
}

static void pack(struct mm_page *first, size_t n)
{
    SPOIL(first->state.value, mm_packed_state(MM_MOBILITY_UNMOVABLE, n));
}

/* Any policy */

static void free_count(void)
{
    struct sync_u64 *const count = &zone()->free_pages;
    SPOIL(count->value, count->value + 1);
}

static void free_in_use(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[3].state.value, MM_USE_UNMOVABLE);
}

static void free_wrong_zone(void)
{
    struct mm_page *const run = mm_alloc_pages_aligned(16, 16, 0);
    mm_free_pages(run, 16);
    mm_drain();
    SPOIL(run[5].zone, (uint8_t)(run[5].zone ^ 1));
}

static void free_in_run(void)
{
    pack(run_with_gaps() + 1, 2);
}

static void lost_from_run(void)
{
    pack(mm_alloc_pages(5, 0), 4);
}

static void lost_single(void)
{
    struct mm_page *const page = mm_alloc_pages(1, 0);
    SPOIL(page->state.value, MM_USE_NONE);
}

static void lost_many(void)
{
    struct mm_page *const run = mm_alloc_pages_aligned(64, 64, 0);
    SPOIL(run->state.value, MM_USE_NONE);
}

static void internal_in_run(void)
{
    struct mm_page *const run = mm_alloc_pages(4, 0);
    SPOIL(run[2].state.value, MM_USE_INTERNAL);
}

static void large_length(void)
{
    struct mm_page *const first = mm_address_to_page(mm_kmalloc(5 * MM_PAGE_SIZE - 100, 0));
    SPOIL(first->large.pages, first->large.pages - 1);
    SPOIL(first->large.bytes, first->large.pages * MM_PAGE_SIZE);
}

static void large_page_held(void)
{
    struct mm_page *const first = mm_address_to_page(mm_kmalloc(3 * MM_PAGE_SIZE, 0));
    SPOIL(first[2].state.value, MM_USE_UNMOVABLE);
}

static void tag_in_use(void)
{
    struct mm_page *const run = mm_alloc_pages(3, 0);
    SPOIL(run[1].free_tag, 5);
}

static void tag_inside_block(void)
{
    struct mm_page *const run = mm_alloc_pages_aligned(16, 16, 0);
    mm_free_pages(run, 16);
    mm_drain();
    SPOIL(run[5].free_tag, 1);
}

/* The free map and the census */

static void map_lacks_free(void)
{
    flip_bit(run_with_gaps() + 3);
}

static void map_has_single(void)
{
    flip_bit(mm_alloc_pages(1, 0));
}

static void map_has_run(void)
{
    flip_bit(run_with_gaps());
}

static void census_blocks(void)
{
    SPOIL(pool()->chunks[3], pool()->chunks[3] + 1);
}

static void census_huge(void)
{
    SPOIL(pool()->whole_blocks, pool()->whole_blocks + 1);
}

/* Hinted blocks */

static struct mm_block *movable_block(void)
{
    return block_of(mm_alloc_pages(1, MM_MOVABLE));
}

static void block_kind(void)
{
    struct mm_block *const block = movable_block();
    SPOIL(block->kind.value, MM_KIND_RECLAIMABLE);
}

static void block_list(void)
{
    struct mm_block *const block = movable_block();
    SPOIL(block->list, MM_FULL_LIST);
}

static void block_not_offered(void)
{
    (void)movable_block();
    SPOIL(zone()->blocks.of[MM_KIND_MOVABLE].listed.value, 0);
}

static void block_count(void)
{
    SPOIL(zone()->blocks.of[MM_KIND_MOVABLE].count, 1);
}

static void block_free_pages(void)
{
    struct sync_u32 *const count = &movable_block()->free_pages;
    SPOIL(count->value, count->value - 1);
}

static void block_stretches(void)
{
    SPOIL(zone()->blocks.stretches[3], 1);
}

static void block_unlisted(void)
{
    struct mm_block *const block = block_of(mm_alloc_pages_aligned(1, MM_BLOCK_PAGES, 0));
    SPOIL(block->kind.value, MM_KIND_MOVABLE);
}

static void block_free_bits(void)
{
    struct sync_u32 *const count = &block_of(run_with_gaps())->free_pages;
    SPOIL(count->value, count->value + 1);
}

/* Movable runs */

static struct mm_page *unpacked_run(void)
{
    struct mm_page *const run = mm_alloc_pages(4, MM_MOVABLE);
    mm_page_get(run);
    mm_page_put(run);
    return run;
}

static void tail_without_head(void)
{
    struct mm_page *const run = unpacked_run();
    SPOIL(run->state.value, MM_USE_SINGLE);
}

static void tail_lost(void)
{
    struct mm_page *const run = unpacked_run();
    SPOIL(run[3].state.value, MM_USE_NONE);
}

static void tail_in_packed_run(void)
{
    struct mm_page *const run = mm_alloc_pages(4, MM_MOVABLE);
    SPOIL(run[2].state.value, MM_USE_TAIL);
}

static void tail_by_state_alone(void)
{
    struct mm_page *const page = mm_alloc_pages(1, MM_MOVABLE);
    SPOIL(page->state.value, MM_USE_TAIL);
}

/* Page caches */

static void cached_twice(void)
{
    struct mm_page *const top = fill_bin(1)->top;
    SPOIL(top->cached.next, top);
}

static void cached_and_free(void)
{
    struct mm_page *const run = mm_alloc_pages(16, 0);
    struct mm_page *const top = fill_bin(1)->top;
    mm_free_pages(run, 15); /* no bin has earned room for these */
    SPOIL(run[6].cached, top->cached.next->cached);
    SPOIL(top->cached.next, run + 6);
}

static void cached_with_tag(void)
{
    struct mm_page *const top = fill_bin(1)->top;
    SPOIL(top->free_tag, 30);
}

static void cached_wild(void)
{
    struct mm_page *const top = fill_bin(1)->top;
    SPOIL(top->cached.next, NO_DESCRIPTOR);
}

static void cached_past_end(void)
{
    struct mm_stock *const bin = fill_bin(2);
    struct mm_page *const last = &mm_banks.largest.pages[mm_banks.largest.count - 1];
    SPOIL(last->cached, bin->top->cached);
    SPOIL(bin->top, last);
}

/* Buddy */

static void buddy_wild_link(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[6].list.next, NO_DESCRIPTOR);
}

static void buddy_cycle(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[6].list.next, pool()->lists[1]);
}

static void buddy_wrong_order(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[6].free_tag, 3);
}

static void list_alone(struct mm_page *block, unsigned order)
{
    SPOIL(*block, ((struct mm_page){.zone = block->zone, .free_tag = (uint8_t)(order + 1)}));
    SPOIL(pool()->lists[order], block);
}

static void buddy_misaligned(void)
{
    list_alone(run_with_gaps() + 13, 1);
}

static void buddy_past_end(void)
{
    list_alone(mm_banks.largest.pages, MM_ORDERS - 1);
}

static void buddy_unmerged(void)
{
    list_alone(run_with_gaps() + 4, 1);
}

/* First-fit and best-fit */

static struct mm_page *tree_root(void)
{
    (void)run_with_gaps();
    return pool()->root;
}

static void tree_wild_link(void)
{
    struct mm_page *const root = tree_root();
    SPOIL(root->fit.child[1], NO_DESCRIPTOR);
}

static void tree_cycle(void)
{
    struct mm_page *const root = tree_root();
    SPOIL(root->fit.child[0]->fit.child[0], root);
}

static void tree_height(void)
{
    struct mm_page *const root = tree_root();
    SPOIL(root->free_tag, (uint8_t)(root->free_tag + 1));
}

static void tree_lopsided(void)
{
    struct mm_page *const root = tree_root();
    const bool shorter = root->fit.child[1]->free_tag < root->fit.child[0]->free_tag;
    SPOIL(root->fit.child[shorter], NULL);
}

static void tree_largest(void)
{
    struct mm_page *const root = tree_root();
    SPOIL(root->fit.largest, root->fit.largest - 1);
}

static void tree_order(void)
{
    struct mm_page *const root = tree_root();
    struct mm_page *const left = root->fit.child[0];
    SPOIL(root->fit.child[0], root->fit.child[1]);
    SPOIL(root->fit.child[1], left);
}

static void fit_end_untagged(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[7].free_tag, 0);
}

static void fit_end_size(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[7].fit.pages, 3);
}

static void fit_unmerged(void)
{
    struct mm_page *const run = run_with_gaps();
    SPOIL(run[8].free_tag, 1);
}

const struct breakage page_breakages[] = {
    {"free-count", free_count},
    {"free-in-use", free_in_use},
    {"free-wrong-zone", free_wrong_zone},
    {"free-in-run", free_in_run},
    {"lost-from-run", lost_from_run},
    {"lost-single", lost_single},
    {"lost-many", lost_many},
    {"internal-in-run", internal_in_run},
    {"large-length", large_length},
    {"large-page-held", large_page_held},
    {"tag-in-use", tag_in_use},
    {"tag-inside-block", tag_inside_block},
    {"map-lacks-free", map_lacks_free},
    {"map-has-single", map_has_single},
    {"map-has-run", map_has_run},
    {"census-blocks", census_blocks},
    {"census-huge", census_huge},
    {"block-kind", block_kind},
    {"block-list", block_list},
    {"block-not-offered", block_not_offered},
    {"block-count", block_count},
    {"block-free-pages", block_free_pages},
    {"block-stretches", block_stretches},
    {"block-unlisted", block_unlisted},
    {"block-free-bits", block_free_bits},
    {"tail-without-head", tail_without_head},
    {"tail-lost", tail_lost},
    {"tail-in-packed-run", tail_in_packed_run},
    {"tail-by-state-alone", tail_by_state_alone},
    {"cached-twice", cached_twice},
    {"cached-and-free", cached_and_free},
    {"cached-with-tag", cached_with_tag},
    {"cached-wild", cached_wild},
    {"cached-past-end", cached_past_end},
    {"buddy-wild-link", buddy_wild_link},
    {"buddy-cycle", buddy_cycle},
    {"buddy-wrong-order", buddy_wrong_order},
    {"buddy-misaligned", buddy_misaligned},
    {"buddy-past-end", buddy_past_end},
    {"buddy-unmerged", buddy_unmerged},
    {"tree-wild-link", tree_wild_link},
    {"tree-cycle", tree_cycle},
    {"tree-height", tree_height},
    {"tree-lopsided", tree_lopsided},
    {"tree-largest", tree_largest},
    {"tree-order", tree_order},
    {"fit-end-untagged", fit_end_untagged},
    {"fit-end-size", fit_end_size},
    {"fit-unmerged", fit_unmerged},
    {NULL, NULL},
};
