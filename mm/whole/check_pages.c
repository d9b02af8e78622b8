/*
 * Every page must be in exactly one place. The check has no memory of its own, so it borrows the
 * held bitmap: it flips the bit of each free page, looks at every page, and flips them back.
 */
#include "mm/frames/holder.h"
#include "mm/objects/red_zone.h"
#include "mm/objects/walk.h"
#include "mm/whole/findings.h"

struct pass {
    struct mm_findings *findings; /* NULL while flipping back */
    unsigned zone;
    bool cached;
    size_t pages;
    size_t tags;
};

static void check_free_page(const struct pass *pass, const struct mm_bank *bank,
                            const struct mm_page *page, bool is_block_end)
{
    const uint64_t pfn = mm_bank_pfn(bank, page);
    const char *fault = NULL;
    if (page->zone != pass->zone)
        fault = "belongs to another zone";
    else if (sync_load(&page->state) != MM_USE_NONE || mm_is_in_run(bank, pfn))
        fault = "is also in use, or is free twice";
    else if (page->free_tag != 0 && !is_block_end)
        fault = "has a stale block tag";
    if (fault != NULL)
        mm_found(pass->findings, "zone %u: %s pfn 0x%llx %s", pass->zone,
                 pass->cached ? "cached" : "free", (unsigned long long)pfn, fault);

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
            mm_found(pass->findings, "zone %u: a page cache holds a bad pointer", pass->zone);
        return;
    }
    for (size_t i = 0; i < run.pages; i++) {
        if (pass->findings != NULL)
            check_free_page(pass, bank, run.first + i,
                            !pass->cached && (i == 0 || i == run.pages - 1));
        const uint64_t pfn = mm_bank_pfn(bank, run.first + i);
        struct sync_u64 *const word = mm_held_word(bank, pfn);
        sync_store64(word, sync_load64(word) ^ mm_held_bit(pfn));
        pass->tags += run.first[i].free_tag != 0;
    }
    pass->pages += run.pages;
}

/* Returns how many of them have a block tag. */
static size_t flip_free_pages(struct mm_findings *findings)
{
    size_t tags = 0;
    for (unsigned id = 0; id < mm_state.zone_count; id++) {
        const struct mm_zone *const zone = &mm_state.zones[id];
        struct pass pass = {.findings = findings, .zone = id};
        zone->pool.policy->visit_blocks(&zone->pool, flip_run, &pass);
        const size_t counted = sync_load64(&zone->free_pages);
        if (findings != NULL && pass.pages != counted)
            mm_found(findings, "zone %u: counts %zu free pages, but its blocks hold %zu", id,
                     counted, pass.pages);
        pass.cached = true;
        for (unsigned cpu = 0; cpu < sync_cpu_count(); cpu++)
            mm_visit_cached_runs(mm_cpu_of(cpu), id, flip_run, &pass);
        tags += pass.tags;
    }
    return tags;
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
            if (walk.use < MM_USE_NAMED && page->class_offset != 0)
                mm_found(findings, "pfn 0x%llx has a stale size class",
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
    for (unsigned id = 0; id < mm_state.zone_count; id++) {
        const struct mm_pool *const pool = &mm_state.zones[id].pool;
        const char *const fault = pool->policy->check(pool);
        if (fault != NULL)
            mm_found(findings, "zone %u (%s): %s", id, pool->policy->name, fault);
    }
    if (findings->count != before)
        return; /* the blocks cannot be walked safely */

    const size_t free_tags = flip_free_pages(findings);
    check_each_page_has_one_place(findings, free_tags);
    flip_free_pages(NULL);
}
