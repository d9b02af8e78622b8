/* A correct first-fit manager in the course's style. test_pmm.py makes other ones by editing it. */
#include <list.h>
#include <pmm.h>

extern free_area_t free_area; /* in address order */

static void fit_init(void)
{
    list_init(&free_area.free_list);
    free_area.nr_free = 0;
}

static void join_next(list_entry_t *entry)
{
    if (entry == &free_area.free_list || list_next(entry) == &free_area.free_list)
        return;
    struct Page *const low = le2page(entry, page_link);
    struct Page *const high = le2page(list_next(entry), page_link);
    if (low + low->property == high) {
        low->property += high->property;
        list_del(&high->page_link);
    }
}

static void fit_free(struct Page *base, size_t n)
{
    for (size_t i = 0; i < n; i++)
        set_page_ref(base + i, 0);
    list_entry_t *after = list_next(&free_area.free_list);
    while (after != &free_area.free_list && le2page(after, page_link) < base)
        after = list_next(after);
    base->property = (unsigned)n;
    free_area.nr_free += (unsigned)n;
    list_add_before(after, &base->page_link);
    join_next(&base->page_link);
    join_next(list_prev(&base->page_link));
}

static void fit_init_memmap(struct Page *base, size_t n)
{
    for (struct Page *page = base; page < base + n; page++) {
        assert(PageReserved(page));
        ClearPageReserved(page);
    }
    fit_free(base, n);
}

static struct Page *fit_alloc(size_t n)
{
    assert(n > 0);
    if (n > free_area.nr_free)
        return NULL;
    struct Page *found = NULL;
    for (list_entry_t *entry = &free_area.free_list;
         (entry = list_next(entry)) != &free_area.free_list;) {
        struct Page *const block = le2page(entry, page_link);
        if (block->property >= n && found == NULL)
            found = block;
    }
    if (found == NULL)
        return NULL;
    if (found->property > n) {
        found[n].property = found->property - (unsigned)n;
        list_add(&found->page_link, &found[n].page_link);
    }
    list_del(&found->page_link);
    free_area.nr_free -= (unsigned)n;
    return found;
}

static size_t fit_count(void)
{
    return free_area.nr_free;
}

static void fit_check(void)
{
    struct Page *page = NULL;
    assert((page = alloc_page()) != NULL); /* NOLINT(bugprone-assert-side-effect): as in ucore */
    assert(page_ref(page) == 0 && pa2page(page2pa(page)) == page);
    free_page(page);
}

const struct pmm_manager fit_pmm_manager = {
    "fit_pmm_manager", fit_init, fit_init_memmap, fit_alloc, fit_free, fit_count, fit_check,
};
