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
    const struct mm_zone *zone;
    const struct mm_pool *pool; /* NULL while it visits cached pages */
    struct mm_pool census;      /* of that pool, counted afresh */
    size_t pages;
    size_t tags;
};

static void check_free_page(const struct pass *pass, const struct mm_bank *bank,
                            const struct mm_page *page, bool is_block_end)
{
    const uint64_t pfn = mm_bank_pfn(bank, page);
    const char *fault = NULL;
    if (page->zone != pass->zone->id)
        fault = "belongs to another zone";
    else if (!mm_seems_cached(bank, pfn, mm_page_use(page)) || mm_is_in_run(bank, pfn) ||
             (pass->pool != NULL && mm_page_use(page) != MM_USE_NONE))
        fault = "is also in use, or is free twice";
    else if (page->free_tag != 0 && !is_block_end)
        fault = "has a stale block tag";
    else if (mm_frame_is_free(bank, pfn) != (pass->pool != NULL))
        fault = "has the wrong bit in the free map";
    else if (pass->pool != NULL &&
             sync_load(&mm_huge_of(bank, pfn)->mobility) != pass->pool->mobility)
        fault = "is in the pool of another mobility than its block's";
    if (fault != NULL)
        mm_found(pass->findings, "zone %u: %s pfn 0x%llx %s", pass->zone->number,
                 pass->pool == NULL ? "cached" : "free", (unsigned long long)pfn, fault);

    if (HARTWOOD_DEBUG) {
        struct mm_report report; /* not cleared: this runs for every page */
        report.length = 0;
        if (mm_debug_free_page_is_damaged(page, &report))
            mm_found(pass->findings, "%s", report.text);
    }
}

static void flip_run(struct mm_run run, void *arg)
{
    struct pass *const pass = arg;
    const struct mm_bank *const bank = mm_bank_of_page(&mm_banks, run.first);
    if (bank == NULL || run.pages > (size_t)(bank->pages + bank->count - run.first)) {
        if (pass->findings != NULL)
            mm_found(pass->findings, "zone %u: a page cache holds a bad pointer",
                     pass->zone->number);
        return;
    }
    for (size_t i = 0; i < run.pages; i++) {
        if (pass->findings != NULL)
            check_free_page(pass, bank, run.first + i,
                            pass->pool != NULL && (i == 0 || i == run.pages - 1));
        const uint64_t pfn = mm_bank_pfn(bank, run.first + i);
        struct sync_u64 *const word = mm_held_word(bank, pfn);
        sync_store64(word, sync_load64(word) ^ mm_word_bits(pfn, pfn + 1));
        pass->tags += run.first[i].free_tag != 0;
    }
    pass->pages += run.pages;
    if (pass->pool != NULL)
        mm_pool_count(&pass->census, run, mm_order_of(run.pages), 1);
}

static void flip_pool(struct pass *pass, const struct mm_pool *pool)
{
    pass->pool = pool;
    pass->census = (struct mm_pool){.banks = pool->banks};
    pool->policy->visit_blocks(pool, flip_run, pass);
    bool agrees = pass->census.orders == pool->orders &&
                  pass->census.whole_huge == pool->whole_huge &&
                  (pool->mobility == MM_MOBILITY_UNMOVABLE || pool->whole_huge == 0);
    for (unsigned order = 0; order < MM_ORDERS; order++)
        agrees &= pass->census.blocks[order] == pool->blocks[order];
    if (pass->findings != NULL && !agrees)
        mm_found(pass->findings, "zone %u: a pool miscounts its free blocks", pass->zone->number);
}

/* Returns how many of them have a block tag. */
static size_t flip_free_pages(struct mm_findings *findings)
{
    size_t tags = 0;
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        const struct mm_zone *const zone = mm_machine.zones[id];
        struct pass pass = {.findings = findings, .zone = zone};
        for (unsigned mobility = 0; mobility < MM_POOLS; mobility++)
            flip_pool(&pass, &zone->pools.of[mobility]);
        const size_t counted = sync_load64(&zone->free_pages);
        if (findings != NULL && pass.pages != counted)
            mm_found(findings, "zone %u: counts %zu free pages, but its blocks hold %zu",
                     zone->number, counted, pass.pages);
        pass.pool = NULL;
        for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
            mm_visit_cached_runs(mm_cpu_of(cpu), zone, flip_run, &pass);
        tags += pass.tags;
    }
    return tags;
}

/* Counted from the banks and from the zones, free frames and blocks of each mobility must agree. */
static void check_huge_blocks(struct mm_findings *findings)
{
    size_t blocks[MM_POOLS + 1] = {0}; /* the last: those with a mobility that they cannot have */
    size_t free_pages = 0;
    const struct mm_bank_table *const table = mm_bank_table(&mm_banks);
    for (size_t i = 0; i < table->count; i++) {
        const struct mm_bank *const bank = table->bank[i];
        free_pages += mm_count_free((struct mm_span){bank, bank->first_pfn, mm_bank_end(bank)});
        for (uint64_t pfn = bank->first_pfn; pfn < mm_bank_end(bank); pfn = mm_huge_end(pfn)) {
            const struct mm_huge *const huge = mm_huge_of(bank, pfn);
            const size_t mobility = min_size(sync_load(&huge->mobility), MM_POOLS);
            if (huge->zone != MM_MIXED_ZONES || mobility != MM_MOBILITY_UNMOVABLE)
                blocks[huge->zone != MM_MIXED_ZONES ? mobility : MM_POOLS]++;
        }
    }
    for (unsigned id = 0; id < mm_zone_count(); id++) {
        free_pages -= sync_load64(&mm_machine.zones[id]->free_pages);
        for (unsigned mobility = 0; mobility < MM_POOLS; mobility++)
            blocks[mobility] -= mm_machine.zones[id]->pools.huge_blocks[mobility];
    }
    if (free_pages != 0)
        mm_found(findings, "the free map and the zones disagree on the free pages");
    if ((blocks[0] | blocks[1] | blocks[2] | blocks[3] | blocks[MM_POOLS]) != 0)
        mm_found(findings, "the zones miscount the 2 MiB blocks of each mobility");
}

/* With the free pages flipped, a page has its bit exactly when its state does not explain it. */
static void check_each_page_has_one_place(struct mm_findings *findings, size_t free_tags)
{
    size_t tags = 0;
    for (struct mm_walk walk = {0}; mm_walk_next(&walk);) {
        const uint64_t first_pfn = mm_bank_pfn(walk.bank, walk.run.first);
        for (size_t i = 0; i < walk.run.pages; i++) {
            const struct mm_page *const page = walk.run.first + i;
            /* Past its first page, a block has neither bits nor states. */
            const bool claimed =
                mm_is_in_run(walk.bank, first_pfn + i) ||
                (i != 0 && walk.use < MM_USE_NAMED && mm_page_use(page) != MM_USE_NONE);
            if (claimed != (walk.use == MM_USE_NONE))
                mm_found(findings, "pfn 0x%llx is %s", (unsigned long long)first_pfn + i,
                         claimed ? "in two places" : "lost: neither free nor in use");
            if (walk.use < MM_USE_NAMED && page->class_slot != 0)
                mm_found(findings, "pfn 0x%llx has a stale size class",
                         (unsigned long long)first_pfn + i);
            if (walk.use != MM_USE_NONE && mm_frame_is_free(walk.bank, first_pfn + i))
                mm_found(findings, "pfn 0x%llx is in use, but in the free map",
                         (unsigned long long)first_pfn + i);
            tags += page->free_tag != 0;
        }
        struct mm_report report;
        report.length = 0;
        if (HARTWOOD_DEBUG && walk.use == MM_USE_LARGE &&
            mm_debug_large_is_damaged(walk.run.first, &report))
            mm_found(findings, "%s", report.text);
    }
    if (tags > free_tags)
        mm_found(findings, "a block tag is on %zu of the pages that are not free",
                 tags - free_tags);
}

void mm_check_pages(struct mm_findings *findings)
{
    const size_t before = findings->count;
    for (unsigned id = 0; id < mm_zone_count() * MM_POOLS; id++) {
        const struct mm_zone *const zone = mm_machine.zones[id / MM_POOLS];
        const struct mm_pool *const pool = &zone->pools.of[id % MM_POOLS];
        const char *const fault = pool->policy->check(pool);
        if (fault != NULL)
            mm_found(findings, "zone %u (%s): %s", zone->number, pool->policy->name, fault);
    }
    if (findings->count != before)
        return; /* the blocks cannot be walked safely */

    const size_t free_tags = flip_free_pages(findings);
    check_each_page_has_one_place(findings, free_tags);
    flip_free_pages(NULL);
    check_huge_blocks(findings);
}
