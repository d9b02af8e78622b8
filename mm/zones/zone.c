#include "mm/zones/zone.h"

void mm_zone_init(struct mm_zone *zone, uint8_t id, enum mm_policy_id policy,
                  const struct mm_banks *banks, bool textbook)
{
    __builtin_memset(zone, 0, sizeof(*zone));
    zone->policy = zone->pool.policy = mm_policy_of(policy);
    zone->policy_id = policy;
    zone->id = zone->pool.zone = id;
    zone->lock = (struct sync_lock)SYNC_LOCK_INIT("zone", SYNC_RANK_ZONE);
    zone->pool.banks = banks;
    zone->pool.textbook = textbook;
}

/* The count of the zone's free pages in that kind of block. */
static struct sync_u64 *free_count(struct mm_zone *zone, uint32_t kind)
{
    return kind == MM_KIND_LENT ? &zone->lent_pages : &zone->free_pages;
}

/* After each call of the policy. Even one that changed nothing has searched. */
static void account_for_policy(struct mm_zone *zone)
{
    mm_spend(zone->policy->work * (zone->pool.changes + 1));
    zone->pool.changes = 0;
    sync_store(&zone->orders, zone->pool.orders);
}

/* These two leave the free map as it is. */
SYNC_NOINLINE static void give_to_policy(struct mm_zone *zone, const struct mm_bank *bank,
                                         uint64_t pfn, uint64_t end)
{
    if (pfn != end)
        zone->policy->give(&zone->pool, (struct mm_span){bank, pfn, end});
    account_for_policy(zone);
}

static struct mm_span take_from_policy(struct mm_zone *zone, struct mm_shape shape, size_t runs)
{
    const struct mm_run run = zone->policy->take(&zone->pool, shape.pages, shape.align, runs);
    account_for_policy(zone);
    return run.pages != 0 ? mm_pool_span(&zone->pool, run) : (struct mm_span){0};
}

/* The first frame of the chunk that holds `pfn`. Only the ends of a chunk have tags. */
static uint64_t start_of_chunk(const struct mm_bank *bank, uint64_t pfn)
{
    for (;; pfn--) {
        const struct mm_page *const page = mm_bank_page(bank, pfn);
        if (page->free_tag != 0)
            return page->free_tag == MM_LAST_PAGE_TAG ? pfn + 1 - page->fit.pages : pfn;
        /* No chunk starts in the middle of a block that is wholly free in one zone. */
        const struct mm_block *const below = mm_block_at(bank, pfn - 1);
        if ((below->zone != MM_MIXED_ZONES) & (mm_block_free_pages(below) == MM_BLOCK_PAGES))
            pfn = align_down(pfn - 1, MM_BLOCK_PAGES) + 1;
    }
}

/* The chunks that the frames lie in leave the policy, and it gets back what is left at each end. */
static void cut_from_policy(struct mm_zone *zone, struct mm_span span)
{
    const uint64_t start = start_of_chunk(span.bank, span.pfn);
    uint64_t end = start;
    while (end < span.end)
        end += zone->policy->remove(&zone->pool, mm_bank_page(span.bank, end));
    give_to_policy(zone, span.bank, start, span.pfn);
    give_to_policy(zone, span.bank, span.end, end);
}

/* Frees or takes the span's leading frames, as far as they are the policy's. Returns their end. */
SYNC_NOINLINE static uint64_t change_policy_frames(struct mm_zone *zone, const struct mm_bank *bank,
                                                   uint64_t pfn, uint64_t end, bool free)
{
    struct mm_span part = {bank, pfn, mm_block_end(pfn)};
    while (part.end < end && mm_kind_at(bank, part.end) == MM_KIND_POLICY)
        part.end += MM_BLOCK_PAGES;
    part.end = min_size(part.end, end);
    if (free)
        give_to_policy(zone, bank, part.pfn, part.end);
    else
        cut_from_policy(zone, part);
    mm_set_free(part, free);
    return part.end;
}

/* Frees or takes any frames of the zone, whatever blocks they lie in. */
SYNC_INLINE void change_frames(struct mm_zone *zone, struct mm_span span, bool free)
{
    for (uint64_t pfn = span.pfn, end; pfn < span.end; pfn = end) {
        struct mm_block *const block = mm_block_at(span.bank, pfn);
        const uint32_t kind = sync_load(&block->kind);
        end = min_size(span.end, mm_block_end(pfn));
        if (kind == MM_KIND_POLICY)
            end = change_policy_frames(zone, span.bank, pfn, span.end, free);
        else if (mm_blocks_set_free(&zone->blocks, block, pfn, end - pfn, free))
            give_to_policy(zone, span.bank, align_down(pfn, MM_BLOCK_PAGES), mm_block_end(pfn));
        mm_count(free_count(zone, kind), free ? end - pfn : pfn - end);
    }
}

void mm_zone_put(struct mm_zone *zone, struct mm_span span)
{
    change_frames(zone, span, true);
    /* Last, so that it pairs with count_gains in mm/pages/attempt.c. */
    sync_store_release64(&zone->gains, sync_load64(&zone->gains) + 1);
}

bool mm_zone_take_span(struct mm_zone *zone, struct mm_span span)
{
    sync_lock(&zone->lock);
    zone->requests++;
    const bool is_free = mm_next_frame(span, false) == span.end;
    if (is_free)
        change_frames(zone, span, false);
    sync_unlock(&zone->lock);
    return is_free;
}

static struct mm_span take_stretch(struct mm_zone *zone, struct mm_source source,
                                   struct mm_shape shape, size_t runs)
{
    if (source.kind != MM_KIND_POLICY)
        return mm_blocks_take(&zone->blocks, source.kind, source.choice, shape, runs);
    const struct mm_span span = take_from_policy(zone, shape, runs);
    mm_set_free(span, false);
    return span;
}

static bool adopt_block(struct mm_zone *zone, enum mm_block_kind kind)
{
    const struct mm_span span =
        take_from_policy(zone, (struct mm_shape){MM_BLOCK_PAGES, MM_BLOCK_PAGES, 0}, 1);
    if (span.bank != NULL)
        mm_blocks_adopt(&zone->blocks, span, kind);
    return span.bank != NULL;
}

/* Lets a request pass a zone without its lock. During a pause it never says no in error. */
static bool may_have(const struct mm_zone *zone, struct mm_source source, size_t pages)
{
    if (source.kind != MM_KIND_POLICY && source.choice != MM_FRESH)
        return mm_blocks_on_offer(&zone->blocks, source.kind, source.choice) != 0;
    const size_t needed = source.kind == MM_KIND_POLICY ? pages : MM_BLOCK_PAGES;
    return sync_load(&zone->orders) >> mm_order_of(needed) != 0;
}

SYNC_NOINLINE SYNC_FLATTEN static size_t take_under_lock(struct mm_zone *zone,
                                                         struct mm_source source,
                                                         struct mm_shape shape, size_t runs,
                                                         struct mm_run *taken)
{
    size_t count = 0, pages = 0;
    sync_lock(&zone->lock);
    zone->requests++;
    for (bool more = source.choice != MM_FRESH || adopt_block(zone, source.kind); more;) {
        const struct mm_span span = take_stretch(zone, source, shape, runs - pages / shape.pages);
        if (span.bank == NULL)
            break;
        taken[count++] = mm_run_of(span);
        pages += span.end - span.pfn;
        more = pages < runs * shape.pages && count < MM_STRETCHES && source.choice != MM_SEIZE &&
               mm_has_budget();
    }
    mm_count(free_count(zone, source.kind), -pages);
    sync_unlock(&zone->lock);
    return count;
}

size_t mm_zone_take(struct mm_zone *zone, struct mm_source source, struct mm_shape shape,
                    size_t runs, struct mm_run *taken)
{
    return may_have(zone, source, shape.pages) ? take_under_lock(zone, source, shape, runs, taken)
                                               : 0;
}

void mm_zone_lend(struct mm_zone *zone, struct mm_span block)
{
    mm_set_free(block, true);
    mm_blocks_adopt(&zone->blocks, block, MM_KIND_LENT);
    mm_count(&zone->lent_pages, MM_BLOCK_PAGES);
    mm_count(&zone->gains, 1);
}

static bool fills_block(const struct mm_zone *zone, const struct mm_bank *bank, uint64_t pfn)
{
    for (const uint64_t end = mm_block_end(pfn); pfn < end; pfn++) {
        if (!mm_bank_has_pfn(bank, pfn) || mm_bank_page(bank, pfn)->zone != zone->id ||
            mm_use_is_outside_zones(mm_page_use(mm_bank_page(bank, pfn))))
            return false;
    }
    return true;
}

void mm_zone_add(struct mm_zone *zone, struct mm_span span)
{
    for (uint64_t pfn = span.pfn; pfn < span.end; pfn++) {
        struct mm_page *const page = mm_bank_page(span.bank, pfn);
        page->zone = (uint8_t)zone->id;
        sync_store(&page->state, MM_USE_NONE);
    }
    for (uint64_t pfn = align_down(span.pfn, MM_BLOCK_PAGES); pfn < span.end;
         pfn += MM_BLOCK_PAGES) {
        if ((pfn >= span.pfn && mm_block_end(pfn) <= span.end) ||
            fills_block(zone, span.bank, pfn)) {
            mm_block_at(span.bank, pfn)->zone = (uint16_t)zone->id;
            zone->whole_blocks++;
        }
    }
    zone->first_pfn = zone->total_pages == 0 ? span.pfn : min_size(zone->first_pfn, span.pfn);
    zone->end_pfn = max_size(zone->end_pfn, span.end);
    zone->total_pages += span.end - span.pfn;
    sync_lock(&zone->lock);
    mm_zone_put(zone, span);
    sync_unlock(&zone->lock);
}
