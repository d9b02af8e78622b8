#include "kernel/vm/vmalloc.h"
#include "arch/riscv/trap.h"
#include "kernel/lib/machine.h"
#include "sync/cpu.h"
#include "tests/kernel/tests.h"
#include "tests/suite/tools.h"

/* Each change costs a shootdown of every hart, so the rounds are shared out among them. */
#define ROUNDS 48

static bool is_guarded(const char *start, size_t size)
{
    uint64_t word;
    return !riscv_try_read(start - sizeof(word), &word) &&
           !riscv_try_read(start + align_up(size, PAGE_SIZE), &word);
}

static void fill(uint64_t *words, size_t size, uint64_t owner)
{
    for (size_t i = 0; i < size / sizeof(*words); i++)
        words[i] = owner << 32 | i;
}

static bool is_filled(const uint64_t *words, size_t size, uint64_t owner)
{
    for (size_t i = 0; i < size / sizeof(*words); i++) {
        if (words[i] != (owner << 32 | i))
            return false;
    }
    return true;
}

void test_vmalloc(void)
{
    const size_t free_before = free_pages_after_drain();
    CHECK(vmalloc(0, 0) == NULL && vmalloc(SIZE_MAX, 0) == NULL);
    vfree(NULL);

    const size_t sizes[] = {8, PAGE_SIZE, PAGE_SIZE + 8, 2 * MIB + 8};
    void *blocks[SYNC_COUNT_OF(sizes)];
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++) {
        blocks[i] = vmalloc(sizes[i], 0);
        if (!CHECK(blocks[i] != NULL))
            return;
        fill(blocks[i], sizes[i], i);
    }
    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++)
        CHECK(is_filled(blocks[i], sizes[i], i) && is_guarded(blocks[i], sizes[i]));

    /* The gap is used again, by a request that fits it and by no larger one. */
    void *const gap = blocks[1];
    vfree(gap);
    char *const larger = vmalloc(2 * PAGE_SIZE, 0);
    CHECK(larger != NULL && larger != gap);
    vfree(larger);
    blocks[1] = vmalloc(PAGE_SIZE, MM_ZERO);
    static const char zeros[PAGE_SIZE];
    if (CHECK(blocks[1] == gap))
        CHECK(__builtin_memcmp(gap, zeros, PAGE_SIZE) == 0);

    for (size_t i = 0; i < SYNC_COUNT_OF(sizes); i++)
        vfree(blocks[i]);
    CHECK(free_pages_after_drain() == free_before);
}

void test_vmalloc_too_much(void)
{
    /* Hold all but a few pages, so that the test is as short on any machine. */
    const size_t free_before = free_pages_after_drain(), left = 300;
    struct {
        struct mm_page *first;
        size_t pages;
    } *runs = mm_kcalloc(free_before / 256 + 256, sizeof(*runs), 0);
    if (!CHECK(runs != NULL))
        return;
    size_t count = 0, excess = free_pages_after_drain() - left;
    for (size_t pages = 4096; pages != 0 && count < free_before / 256 + 256;) {
        runs[count].first = pages <= excess ? mm_alloc_pages(pages, 0) : NULL;
        if (runs[count].first == NULL) {
            pages /= 2;
        } else {
            runs[count++].pages = pages;
            excess -= pages;
        }
    }

    CHECK(vmalloc((left + excess) * PAGE_SIZE, 0) == NULL); /* no room for the tables */
    CHECK(free_pages_after_drain() == left + excess);
    void *const most = vmalloc(left / 2 * PAGE_SIZE, 0);
    CHECK(most != NULL);
    vfree(most);

    while (count-- != 0)
        mm_free_pages(runs[count].first, runs[count].pages);
    mm_kfree(runs);
    CHECK(free_pages_after_drain() == free_before);
}

static void churn(unsigned cpu, void *unused)
{
    (void)unused;
    for (unsigned round = cpu; round < max_size(ROUNDS, cpu + 1); round += sync_cpu_count()) {
        const size_t size = (1 + round % 7) * PAGE_SIZE;
        void *const block = vmalloc(size, 0);
        if (!CHECK(block != NULL))
            return;
        fill(block, size, round);
        CHECK(vm_protect((uintptr_t)block, size, SV39_READ) && !riscv_try_write(block, 0));
        CHECK(is_filled(block, size, round) && is_guarded(block, size));
        vfree(block);
    }
}

void test_vmalloc_on_all_harts(void)
{
    const size_t free_before = free_pages_after_drain();
    hartwood_run_on_all(churn, NULL);
    CHECK(free_pages_after_drain() == free_before);
}

void test_vmalloc_fail_nth(void)
{
    if (!HARTWOOD_DEBUG) {
        suite_skip("needs DEBUG=1");
        return;
    }
    const size_t free_before = free_pages_after_drain(), pages = 5;
    size_t failures = 0;
    for (bool failed = true; failed; failures += failed) {
        mm_fail_nth(failures + 1);
        void *const block = vmalloc(pages * PAGE_SIZE, 0);
        failed = mm_fail_nth(0) == 0;
        CHECK((block == NULL) == failed);
        vfree(block);
        CHECK(free_pages_after_drain() == free_before);
    }
    CHECK(failures == 1 + 2 + pages); /* the area, two tables, the pages */
}

void test_vmalloc_huge_pages(void)
{
    struct mm_page *const sample = mm_alloc_pages_aligned(1024, 512, 0);
    if (sample == NULL) {
        suite_skip("needs 4 MiB in one piece");
        return;
    }
    mm_free_pages(sample, 1024);
    mm_drain();
    const size_t size = 2 * MIB + 3 * PAGE_SIZE;
    void *const small = vmalloc(1, 0); /* so that the next free address is not aligned */
    char *const large = vmalloc(size, MM_ZERO);
    if (CHECK(large != NULL)) {
        CHECK(mapping_at(large).page_size == 2 * MIB && is_guarded(large, size));
        CHECK(mapping_at(large + 2 * MIB).page_size == PAGE_SIZE && bytes_are(large, size, 0));
        /* A huge page that has been split is freed page by page. */
        CHECK(vm_protect((uintptr_t)large + MIB, PAGE_SIZE, SV39_READ));
    }
    vfree(large);
    vfree(small);
}
