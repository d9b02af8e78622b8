#include "tests/suite/lists.h"

#include <hartwood/mm.h>

static void takes_exactly_n(void)
{
    const size_t before = mm_nr_free_pages();
    for (size_t n = 1; n <= 33; n++) {
        struct mm_page *const first = mm_alloc_pages(n, 0);
        if (!CHECK(first != NULL))
            return;
        CHECK(mm_nr_free_pages() == before - n);
        mm_free_pages(first, n);
    }
}

const struct test page_tests[] = {
    {"pages.exactly-n", takes_exactly_n},
    {NULL, NULL},
};
