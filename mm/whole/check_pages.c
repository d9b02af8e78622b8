/*
 * Every page must be in exactly one place. The check has no memory of its own, so it borrows the
 * held bitmap: it flips the bit of each free page, looks at every page, and flips them back.
 */
#include "mm/frames/free_map.h"
#include "mm/objects/walk.h"
#include "mm/pages/poison.h"
#include "mm/whole/findings.h"

struct pass {
    struct mm_findings *findings; /* NULL while flipping back */
    const struct mm_zone *zone;   /* NULL while it visits cached pages */
    struct mm_pool census;        /* of that zone's pool, counted afresh */
    size_t pages, tags;
};

enum place {
    IN_POOL,
    AT_POOL_END,
    IN_HINTED_BLOCK,
    IN_CACHE
};

static void check_free_page(const struct pass *pass, const struct mm_bank *bank, uint64_t pfn,
                            enum place place)
{
    const struct mm_page *const page = mm_bank_page(bank, pfn);
    const char *fault = NULL;
    if (pass->zone != NULL && page->zone != pass->zone->id)
        fault = "belongs to another zone";
    else if (!mm_seems_cached(bank, pfn))
        fault = "is also in use, or is free twice";
    else if (page->free_tag != 0 && place != AT_POOL_END)
        fault = "has a stale block tag";
    else if (mm_frame_has(bank, MM_MAP_FREE, pfn) != (place != IN_CACHE))
        fault = "has the wrong bit in the free map";
    else if (place <= AT_POOL_END && mm_kind_at(bank, pfn) != MM_BLOCK_POLICY)
        fault = "is in the policy's pool, though its block is hinted";
    if (fault != NULL)
        mm_found(pass->findings, "zone %u: %s pfn 0x%llx %s",
                 (pass->zone != NULL ? pass->zone : mm_zone_of(page))->number,
                 place == IN_CACHE ? "cached" : "free", (unsigned long long)pfn, fault);

    struct mm_report report; /* not cleared: this runs for every page */
    report.length = 0;
    if (mm_debug_free_page_is_damaged(page, &report))
        mm_found(pass->findings, "%s", report.text);
}

static void flip_frame(struct pass *pass, const struct mm_bank *bank, uint64_t pfn,
                       enum place place)
{
    if (pass->findings != NULL)
        check_free_page(pass, bank, pfn, place);
    struct sync_u64 *const word = mm_map_word(bank, MM_MAP_HELD, pfn);
    sync_store64(word, sync_load64(word) ^ mm_word_bits(pfn, pfn + 1));
    pass->tags += mm_bank_page(bank, pfn)->free_tag != 0;
    pass->pages++;
}

static void flip_run(struct mm_run run, void *arg)
{
    struct pass *const pass = arg;
    const struct mm_span span = mm_span_of(run.first, run.pages);
    for (uint64_t pfn = span.pfn; pfn < min_size(span.end, mm_bank_end(span.bank)); pfn++) {
        const bool at_end = pfn == span.pfn || pfn == span.end - 1;
        flip_frame(pass, span.bank, pfn,
                   pass->zone == NULL ? IN_CACHE
                   : at_end           ? AT_POOL_END
                                      : IN_POOL);
    }
    if (pass->zone != NULL)
        mm_pool_count(&pass->census, run, mm_order_of(run.pages), 1);
}

static void flip_hinted_block(const struct mm_huge *huge, void *pass)
{
    const struct mm_span block = mm_block_span(huge);
    for (uint64_t pfn = block.pfn; pfn < block.end; pfn++) {
        if (mm_frame_has(block.bank, MM_MAP_FREE, pfn))
            flip_frame(pass, block.bank, pfn, IN_HINTED_BLOCK);
    }
}

static void flip_zone(struct pass *pass, const struct mm_zone *zone)
{
    const struct mm_pool *const pool = &zone->pool;
    *pass = (struct pass){pass->findings, zone, .census.banks = pool->banks, .tags = pass->tags};
    pool->policy->visit_blocks(pool, flip_run, pass);
    mm_blocks_visit(&zone->blocks, flip_hinted_block, pass);
    bool agrees =
        pass->census.orders == pool->orders && pass->census.whole_huge == pool->whole_huge;
    for (unsigned order = 0; order < MM_ORDERS; order++)
        agrees &= pass->census.blocks[order] == pool->blocks[order];
    if (pass->findings != NULL && !agrees)
        mm_found(pass->findings, "zone %u: a pool miscounts its free blocks", zone->number);
    const size_t counted = sync_load64(&zone->free_pages);
    if (pass->findings != NULL && pass->pages != counted)
        mm_found(pass->findings, "zone %u: counts %zu free pages, but its blocks hold %zu",
                 zone->number, counted, pass->pages);
}

/* Returns how many of them have a block tag. */
static size_t flip_free_pages(struct mm_findings *findings)
{
    struct pass pass = {.findings = findings};
    for (unsigned id = 0; id < mm_zone_count(); id++)
        flip_zone(&pass, mm_machine.zones[id]);
    for (unsigned id = 0; id < sync_cpu_count(); id++) {
        pass = (struct pass){findings, .tags = pass.tags};
        mm_visit_cached_runs(mm_cpu_of(id), flip_run, &pass);
        if (findings != NULL && pass.pages != mm_count_cached_pages(mm_cpu_of(id)))
            mm_found(findings, "cpu %u: a page cache holds a bad pointer", id);
    }
    return pass.tags;
}

/* Counted from the banks and from the zones, free frames and hinted blocks must agree. */
static void check_huge_blocks(struct mm_findings *findings)
{
    size_t hinted = 0, free_pages = 0, miscounted = 0;
    for (struct mm_span block = {0}; mm_next_block(&block);) {
        const struct mm_huge *const huge = mm_huge_of(block.bank, block.pfn);
        size_t bits = 0;
        for (unsigned i = 0; i < MM_HUGE_WORDS; i++)
            bits += count_ones(sync_load64(&huge->maps[MM_MAP_FREE][i]));
        free_pages += bits;
        miscounted += bits != mm_huge_free_pages(huge);
        hinted += sync_load(&huge->kind) != MM_BLOCK_POLICY;
    }
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        free_pages -= sync_load64(&mm_machine.zones[id]->free_pages);
        for (unsigned kind = 0; kind < MM_BLOCK_KINDS; kind++)
            hinted -= mm_machine.zones[id]->blocks.of[kind].count;
    }
    if (free_pages != 0 || miscounted != 0)
        mm_found(findings, "the free map and the zones disagree on the free pages");
    if (hinted != 0)
        mm_found(findings, "the zones miscount the 2 MiB blocks of each mobility");
}

/* A tail follows the first page of its run or another tail, and has a state only with a held bit.
 */
static bool is_sound_tail(const struct mm_bank *bank, uint64_t pfn, unsigned use)
{
    if (pfn == bank->first_pfn || use != (mm_has_held_bit(bank, pfn) ? MM_USE_TAIL : MM_USE_NONE))
        return false;
    const unsigned before = mm_page_use(mm_bank_page(bank, pfn - 1));
    return mm_is_tail(bank, pfn - 1) || before == MM_USE_RUN || before == MM_USE_MOVING;
}

/* With the free pages flipped, a page has its bit exactly when its state does not explain it. */
static void check_each_page_has_one_place(struct mm_findings *findings, size_t free_tags)
{
    size_t tags = 0;
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        const uint64_t first_pfn = mm_bank_pfn(walk.bank, walk.run.first);
        for (size_t i = 0; i < walk.run.pages; i++) {
            const struct mm_page *const page = walk.run.first + i;
            const bool is_tail = mm_is_tail(walk.bank, first_pfn + i);
            if (is_tail ? !is_sound_tail(walk.bank, first_pfn + i, walk.use)
                        : walk.use == MM_USE_TAIL)
                mm_found(findings, "pfn 0x%llx is in a movable run, and is not",
                         (unsigned long long)first_pfn + i);
            /* Past its first page, a block has neither bits nor states. */
            const bool claimed =
                is_tail != mm_has_held_bit(walk.bank, first_pfn + i) ||
                (i != 0 && walk.use < MM_USE_NAMED && mm_page_use(page) != MM_USE_NONE);
            if (claimed != (walk.use == MM_USE_NONE))
                mm_found(findings, "pfn 0x%llx is %s", (unsigned long long)first_pfn + i,
                         claimed ? "in two places" : "lost: neither free nor in use");
            if (walk.use < MM_USE_NAMED && page->class_slot != 0)
                mm_found(findings, "pfn 0x%llx has a stale size class",
                         (unsigned long long)first_pfn + i);
            if (walk.use != MM_USE_NONE && mm_frame_has(walk.bank, MM_MAP_FREE, first_pfn + i))
                mm_found(findings, "pfn 0x%llx is in use, but in the free map",
                         (unsigned long long)first_pfn + i);
            tags += page->free_tag != 0;
        }
        struct mm_report report;
        report.length = 0;
        if (walk.use == MM_USE_LARGE && mm_debug_large_is_damaged(walk.run.first, &report))
            mm_found(findings, "%s", report.text);
    }
    if (tags > free_tags)
        mm_found(findings, "a block tag is on %zu of the pages that are not free",
                 tags - free_tags);
}

void mm_check_pages(struct mm_findings *findings)
{
    const size_t before = findings->count;
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        const struct mm_zone *const zone = mm_machine.zones[id];
        const char *fault = zone->policy->check(&zone->pool);
        if (fault == NULL)
            fault = mm_blocks_check(&zone->blocks, id);
        if (fault != NULL)
            mm_found(findings, "zone %u (%s): %s", zone->number, zone->policy->name, fault);
    }
    if (findings->count != before)
        return; /* the blocks cannot be walked safely */

    const size_t free_tags = flip_free_pages(findings);
    check_each_page_has_one_place(findings, free_tags);
    flip_free_pages(NULL);
    check_huge_blocks(findings);
}
