#include "mm/zones/zone.h"

#include "mm/frames/cpu.h"

#define MM_BITMAP_WORK 60 /* for a stretch of a hinted block; see mm_spend */
#define MM_ORDER_WORK  40 /* a buddy takes a stretch back in two blocks for each order */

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

/* `change` is what the zone gained in pages, and wraps for a loss. */
static void publish_and_unlock(struct mm_zone *zone, size_t change)
{
    const size_t free = sync_load64(&zone->free_pages) + change;
    sync_store64(&zone->free_pages, free);
    sync_store64(&zone->unlent_pages,
                 free - sync_load64(&zone->blocks.of[MM_BLOCK_LENT].free_pages));
    sync_store(&zone->orders, zone->pool.orders);
    if ((ptrdiff_t)change > 0) /* last, for the search in mm/pages/attempt.c */
        sync_store_release64(&zone->gains, sync_load64(&zone->gains) + 1);
    sync_unlock(&zone->lock);
}

size_t mm_zone_work(const struct mm_zone *zone, struct mm_span span)
{
    const struct mm_huge *const huge = mm_huge_of(span.bank, span.pfn);
    /* The last frames of a hinted block take it back to the policy. */
    const bool in_bitmap = sync_load(&huge->kind) != MM_BLOCK_POLICY &&
                           mm_huge_free_pages(huge) + (span.end - span.pfn) < MM_HUGE_PAGES;
    return in_bitmap ? MM_BITMAP_WORK
                     : zone->policy->work + MM_ORDER_WORK * floor_log2(span.end - span.pfn);
}

/* The span's leading frames: those of one hinted block, or as many as are the policy's. */
static struct mm_span cut_at_kind(struct mm_span span)
{
    uint64_t end = mm_huge_end(span.pfn);
    while (end < span.end && mm_kind_at(span.bank, span.pfn) == MM_BLOCK_POLICY &&
           mm_kind_at(span.bank, end) == MM_BLOCK_POLICY)
        end += MM_HUGE_PAGES;
    return (struct mm_span){span.bank, span.pfn, min_size(end, span.end)};
}

static void give_part(struct mm_zone *zone, struct mm_span part)
{
    struct mm_huge *const huge = mm_huge_of(part.bank, part.pfn);
    const uint32_t kind = sync_load(&huge->kind);
    if (kind == MM_BLOCK_POLICY) {
        mm_set_free(part, true);
    } else {
        mm_blocks_set_free(&zone->blocks, part, true);
        if (mm_huge_free_pages(huge) != MM_HUGE_PAGES || kind == MM_BLOCK_LENT)
            return;
        mm_blocks_dismiss(&zone->blocks, huge);
        part = mm_block_span(huge);
    }
    zone->policy->give(&zone->pool, part);
}

SYNC_FLATTEN void mm_zone_give(struct mm_zone *zone, const struct mm_span *spans, size_t count)
{
    size_t pages = 0;
    sync_lock(&zone->lock);
    for (size_t i = 0; i < count; i++) {
        pages += spans[i].end - spans[i].pfn;
        for (struct mm_span rest = spans[i], part; rest.pfn < rest.end; rest.pfn = part.end)
            give_part(zone, part = cut_at_kind(rest));
    }
    publish_and_unlock(zone, pages);
}

/* The first frame of the policy's free block that holds `pfn`. */
static uint64_t start_of_block(const struct mm_bank *bank, uint64_t pfn)
{
    for (;;) {
        const struct mm_page *const page = mm_bank_page(bank, pfn);
        if (page->free_tag != 0)
            return page->free_tag == MM_LAST_PAGE_TAG ? pfn + 1 - page->fit.pages : pfn;
        /* No free block starts in the middle of 2 MiB that are free in one zone. */
        const struct mm_huge *const below = mm_huge_of(bank, --pfn);
        if (mm_huge_end(pfn) == pfn + 1 && below->zone != MM_MIXED_ZONES &&
            mm_huge_free_pages(below) == MM_HUGE_PAGES)
            pfn = align_down(pfn, MM_HUGE_PAGES);
    }
}

static void take_part(struct mm_zone *zone, struct mm_span part)
{
    const struct mm_bank *const bank = part.bank;
    if (mm_kind_at(bank, part.pfn) != MM_BLOCK_POLICY) {
        mm_blocks_set_free(&zone->blocks, part, false);
        return;
    }
    const uint64_t start = start_of_block(bank, part.pfn);
    uint64_t end = start;
    while (end < part.end)
        end += zone->policy->remove(&zone->pool, mm_bank_page(bank, end));
    if (start < part.pfn)
        zone->policy->give(&zone->pool, (struct mm_span){bank, start, part.pfn});
    if (part.end < end)
        zone->policy->give(&zone->pool, (struct mm_span){bank, part.end, end});
    mm_set_free(part, false);
}

bool mm_zone_take_span(struct mm_zone *zone, struct mm_span span)
{
    sync_lock(&zone->lock);
    zone->requests++;
    const bool is_free = mm_next_frame(span, MM_MAP_FREE, false) == span.end;
    for (struct mm_span rest = span, part; is_free && rest.pfn < rest.end; rest.pfn = part.end)
        take_part(zone, part = cut_at_kind(rest));
    publish_and_unlock(zone, is_free ? span.pfn - span.end : 0);
    return is_free;
}

uint64_t mm_zone_find_room(struct mm_zone *zone, struct mm_span span, struct mm_fit fit)
{
    sync_lock(&zone->lock);
    const uint64_t pfn = mm_find_room(span, fit);
    sync_unlock(&zone->lock);
    return pfn;
}

/* It leaves the free map as it is. */
static struct mm_span take_from_policy(struct mm_zone *zone, struct mm_fit fit, size_t copies)
{
    mm_spend(zone->policy->work);
    const struct mm_run run = zone->policy->take(&zone->pool, fit.pages, fit.align, copies);
    return run.pages != 0 ? mm_pool_span(&zone->pool, run) : (struct mm_span){0};
}

static struct mm_span take_stretch(struct mm_zone *zone, struct mm_source source, struct mm_fit fit,
                                   size_t copies)
{
    if (source.kind == MM_BLOCK_POLICY) {
        const struct mm_span span = take_from_policy(zone, fit, copies);
        mm_set_free(span, false);
        return span;
    }
    const struct mm_span span =
        mm_blocks_choose(&zone->blocks, source.kind, source.choice, fit, copies);
    if (span.bank != NULL) {
        mm_spend(MM_BITMAP_WORK);
        mm_blocks_set_free(&zone->blocks, span, false);
    }
    return span;
}

static size_t adopt_and_take(struct mm_zone *zone, struct mm_source source, struct mm_fit fit,
                             size_t copies, struct mm_span *taken)
{
    *taken = take_from_policy(zone, (struct mm_fit){MM_HUGE_PAGES, MM_HUGE_PAGES, 0}, 1);
    if (taken->bank == NULL)
        return 0;
    mm_blocks_adopt(&zone->blocks, *taken, source.kind);
    mm_blocks_fill(&zone->blocks, mm_huge_of(taken->bank, taken->pfn));
    taken->end = taken->pfn + min_size(copies, MM_HUGE_PAGES / fit.pages) * fit.pages;
    mm_blocks_set_free(&zone->blocks, *taken, false);
    return 1;
}

/* Lets a request pass a zone without its lock. During a pause it never says no in error. */
static bool may_have(const struct mm_zone *zone, struct mm_source source, size_t pages)
{
    if (source.kind != MM_BLOCK_POLICY && !source.fresh)
        return sync_load64(&zone->blocks.of[source.kind].free_pages) >= pages;
    /* Whether the highest set bit of `orders` is at least as high as that of `pages`. */
    const size_t orders = sync_load(&zone->orders);
    pages = min_size(source.fresh ? MM_HUGE_PAGES : pages, (size_t)1 << (MM_ORDERS - 1));
    return orders >= pages || (orders ^ pages) < orders;
}

size_t mm_zone_take(struct mm_zone *zone, struct mm_source source, struct mm_fit fit, size_t copies,
                    struct mm_span *taken)
{
    if (!may_have(zone, source, fit.pages))
        return 0;
    size_t count = 0, pages = 0;
    sync_lock(&zone->lock);
    zone->requests++;
    if (source.fresh) {
        count = adopt_and_take(zone, source, fit, copies, taken);
        pages = taken->end - taken->pfn;
    }
    for (const size_t wanted = copies * fit.pages; !source.fresh && pages < wanted;) {
        const struct mm_span span = take_stretch(zone, source, fit, (wanted - pages) / fit.pages);
        if (span.bank == NULL)
            break;
        taken[count++] = span;
        pages += span.end - span.pfn;
        if (count == MM_STRETCHES || source.choice == MM_SEIZE || !mm_has_budget())
            break;
    }
    publish_and_unlock(zone, -pages);
    return count;
}

void mm_zone_lend(struct mm_zone *zone, struct mm_span block)
{
    sync_lock(&zone->lock);
    mm_set_free(block, true);
    mm_blocks_adopt(&zone->blocks, block, MM_BLOCK_LENT);
    publish_and_unlock(zone, MM_HUGE_PAGES);
}

static bool fills_huge_block(const struct mm_zone *zone, const struct mm_bank *bank, uint64_t pfn)
{
    for (const uint64_t end = mm_huge_end(pfn); pfn < end; pfn++) {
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
    for (uint64_t pfn = align_down(span.pfn, MM_HUGE_PAGES); pfn < span.end; pfn += MM_HUGE_PAGES) {
        if ((pfn >= span.pfn && mm_huge_end(pfn) <= span.end) ||
            fills_huge_block(zone, span.bank, pfn)) {
            mm_huge_of(span.bank, pfn)->zone = (uint16_t)zone->id;
            zone->huge_blocks++;
        }
    }
    zone->first_pfn = zone->total_pages == 0 ? span.pfn : min_size(zone->first_pfn, span.pfn);
    zone->end_pfn = max_size(zone->end_pfn, span.end);
    zone->total_pages += span.end - span.pfn;
    mm_zone_give(zone, &span, 1);
}
