#include "tests/explore/ballast.h"

#include "tests/explore/failure.h"
#include "tests/explore/machine.h"

static bool is_ballast[MACHINE_MAX_PAGES];

void ballast_take(unsigned flags)
{
    while (mm_estimate_free_pages() != 0)
        is_ballast[mm_page_to_pfn(mm_alloc_pages(1, flags)) - MACHINE_FIRST_PFN] = true;
}

struct mm_page *ballast_detach(size_t index)
{
    REQUIRE(is_ballast[index]);
    is_ballast[index] = false;
    return mm_pfn_to_page(MACHINE_FIRST_PFN + index);
}

void ballast_free(size_t first_index, size_t count)
{
    for (size_t index = first_index; index < first_index + count; index++) {
        if (is_ballast[index])
            mm_free_pages(ballast_detach(index), 1);
    }
}

void ballast_drop(void)
{
    ballast_free(0, MACHINE_MAX_PAGES);
}
