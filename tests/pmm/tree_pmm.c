/* A correct buddy manager over a binary tree in an array, with the root at 1. */
#include <pmm.h>

#define LEAVES 32768

static size_t longest[2 * LEAVES]; /* the largest free block below each node */
static size_t free_count;
static struct Page *origin;

static size_t round_up(size_t n)
{
    size_t size = 1;
    while (size < n)
        size *= 2;
    return size;
}

/* Sets a node that covers `size` pages, and brings those above it up to date. */
static void set(size_t node, size_t size, size_t value)
{
    longest[node] = value;
    while ((node /= 2) != 0) {
        const size_t left = longest[2 * node], right = longest[2 * node + 1];
        size *= 2;
        longest[node] = left + right == size ? size : left > right ? left : right;
    }
}

static void tree_init(void)
{
    free_count = 0;
}

static void tree_init_memmap(struct Page *base, size_t n)
{
    origin = base;
    free_count = n;
    for (size_t i = 0; i < n; i++)
        set(LEAVES + i, 1, 1);
}

static struct Page *tree_alloc(size_t n)
{
    if (n > free_count || round_up(n) > longest[1])
        return NULL;
    const size_t size = round_up(n);
    size_t node = 1;
    while (node < LEAVES / size)
        node = 2 * node + (longest[2 * node] < size);
    set(node, size, 0);
    free_count -= size;
    return origin + (node * size - LEAVES);
}

static void tree_free(struct Page *block, size_t n)
{
    for (struct Page *page = block; page < block + n; page++)
        set_page_ref(page, 0);
    const size_t size = round_up(n);
    set((LEAVES + (size_t)(block - origin)) / size, size, size);
    free_count += size;
}

static size_t tree_count(void)
{
    return free_count;
}

static void tree_check(void)
{
    struct Page *const page = alloc_page();
    assert(page != NULL);
    free_page(page);
}

const struct pmm_manager tree_pmm_manager = {
    .name = "tree_pmm_manager",
    .init = tree_init,
    .init_memmap = tree_init_memmap,
    .alloc_pages = tree_alloc,
    .free_pages = tree_free,
    .nr_free_pages = tree_count,
    .check = tree_check,
};
