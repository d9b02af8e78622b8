#include "tests/suite/model.h"

#include "sync/base.h"
#include "sync/print.h"

void model_init(struct model *model, enum mm_policy_id policy, struct model_block *storage,
                size_t capacity)
{
    *model = (struct model){.policy = policy, .unused = storage, .unused_end = storage + capacity};
}

static void insert(struct model *model, struct model_block **link, uint64_t pfn, size_t pages)
{
    struct model_block *block = model->recycled;
    if (block != NULL)
        model->recycled = block->next;
    else if (model->unused != model->unused_end)
        block = model->unused++;
    else
        sync_panic("model: no room for more than %zu free blocks", model->block_count);
    *block = (struct model_block){pfn, pages, *link};
    *link = block;
    model->block_count++;
    model->free_pages += pages;
}

static struct model_block extract(struct model *model, struct model_block **link)
{
    struct model_block *const block = *link;
    const struct model_block found = *block;
    *link = block->next;
    block->next = model->recycled;
    model->recycled = block;
    model->block_count--;
    model->free_pages -= found.pages;
    return found;
}

/* The link to the block at `pfn`, or the NULL that ends the list. */
static struct model_block **find(struct model_block **link, uint64_t pfn)
{
    while (*link != NULL && (*link)->pfn != pfn)
        link = &(*link)->next;
    return link;
}

static void fit_free(struct model *model, uint64_t pfn, size_t n)
{
    struct model_block **link = &model->lists[0];
    while (*link != NULL && (*link)->pfn + (*link)->pages < pfn)
        link = &(*link)->next;
    if (*link != NULL && (*link)->pfn < pfn) {
        const struct model_block below = extract(model, link);
        pfn = below.pfn;
        n += below.pages;
    }
    if (*link != NULL && (*link)->pfn == pfn + n)
        n += extract(model, link).pages;
    insert(model, link, pfn, n);
}

/* The policy's rule: whether it takes `block` rather than `lower`, when both have room. */
static bool is_better(const struct model *model, const struct model_block *block,
                      const struct model_block *lower)
{
    switch (model->policy) {
    case MM_FIRST_FIT:
        return false;
    case MM_BEST_FIT:
        return block->pages < lower->pages;
    case MM_NEXT_FIT:
        return block->pfn + block->pages > model->rover &&
               lower->pfn + lower->pages <= model->rover;
    default:
        return model->preferred - block->pfn < block->pages;
    }
}

static uint64_t fit_alloc(struct model *model, size_t n, size_t align)
{
    struct model_block **best = NULL;
    for (struct model_block **link = &model->lists[0]; *link != NULL; link = &(*link)->next) {
        const struct model_block *const block = *link;
        if (block->pages < n || align_up(block->pfn, align) - block->pfn > block->pages - n)
            continue;
        if (best == NULL || is_better(model, block, *best))
            best = link;
        if (model->policy == MM_FIRST_FIT || (model->policy == MM_BEST_FIT && block->pages == n))
            break; /* the benchmarks time this walk, so it ends as early as a textbook's */
    }
    if (best == NULL)
        return MODEL_NONE;

    const struct model_block block = extract(model, best);
    const uint64_t pfn = align_up(block.pfn, align), end = block.pfn + block.pages;
    model->rover = pfn + n;
    if (pfn + n < end)
        insert(model, best, pfn + n, end - (pfn + n));
    if (block.pfn < pfn)
        insert(model, best, block.pfn, pfn - block.pfn);
    return pfn;
}

static void buddy_free_block(struct model *model, uint64_t pfn, unsigned order)
{
    for (; order < MM_ORDERS - 1; order++) {
        struct model_block **const buddy = find(&model->lists[order], pfn ^ ((uint64_t)1 << order));
        if (*buddy == NULL)
            break;
        pfn = min_size(pfn, extract(model, buddy).pfn);
    }
    insert(model, &model->lists[order], pfn, (size_t)1 << order);
}

static void buddy_free(struct model *model, uint64_t pfn, size_t n)
{
    while (n != 0) {
        unsigned order = 0;
        while (order < MM_ORDERS - 1 && (pfn >> order & 1) == 0 && (size_t)2 << order <= n)
            order++;
        buddy_free_block(model, pfn, order);
        pfn += (size_t)1 << order;
        n -= (size_t)1 << order;
    }
}

static uint64_t buddy_alloc(struct model *model, size_t n, size_t align)
{
    for (unsigned order = 0; order < MM_ORDERS; order++) {
        if (model->lists[order] == NULL || (size_t)1 << order < max_size(n, align))
            continue;
        const struct model_block block = extract(model, &model->lists[order]);
        buddy_free(model, block.pfn + n, block.pages - n);
        return block.pfn;
    }
    return MODEL_NONE;
}

void model_free(struct model *model, uint64_t pfn, size_t n)
{
    if (model->policy == MM_BUDDY)
        buddy_free(model, pfn, n);
    else if (n != 0)
        fit_free(model, pfn, n);
}

uint64_t model_alloc(struct model *model, size_t n, size_t align)
{
    if (n == 0)
        return MODEL_NONE;
    return model->policy == MM_BUDDY ? buddy_alloc(model, n, align) : fit_alloc(model, n, align);
}

void model_prefer(struct model *model, uint64_t pfn)
{
    model->preferred = pfn;
    for (unsigned order = 0; model->policy == MM_BUDDY && order < MM_ORDERS; order++) {
        struct model_block **const link = find(&model->lists[order], pfn);
        if (*link != NULL)
            insert(model, &model->lists[order], pfn, extract(model, link).pages);
    }
}

bool model_has_block(const struct model *model, uint64_t pfn, size_t pages)
{
    for (unsigned list = 0; list < MM_ORDERS; list++) {
        for (const struct model_block *block = model->lists[list]; block; block = block->next) {
            if (block->pfn == pfn)
                return block->pages == pages;
        }
    }
    return false;
}
