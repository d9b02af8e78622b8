/* What the kernel runs for run=tests, and for the kinds of crash= that need the suite. */
#include "kernel/base/halt.h"
#include "kernel/lib/machine.h"
#include "kernel/lib/text.h"
#include "kernel/runners.h"
#include "tests/kernel/tests.h"
#include "tests/suite/misuse.h"

static const struct test kernel_tests[] = {
    {"paging.image-permissions", test_image_permissions},
    {"paging.direct-map", test_direct_map},
    {"paging.map-protect-unmap", test_map_protect_unmap},
    {"paging.large-pages", test_large_pages},
    {"paging.bad-requests", test_bad_mappings},
    {"paging.shootdown", test_shootdown},
    {"paging.fail-nth", test_tables_fail_nth},
    {"vmalloc.basics", test_vmalloc},
    {"vmalloc.too-much", test_vmalloc_too_much},
    {"vmalloc.all-harts", test_vmalloc_on_all_harts},
    {"vmalloc.fail-nth", test_vmalloc_fail_nth},
    {"vmalloc.huge-pages", test_vmalloc_huge_pages},
    {"moves.compact", test_compaction},
    {"moves.huge-pages", test_evacuation},
    {"moves.under-other-harts", test_moves_under_other_harts},
    {HOTPLUG_TEST, test_hotplug_under_stress},
    {"harts.stack-guards", test_stack_guards},
    {"harts.offline-under-stress", test_offline_under_stress},
    {"machine.nearest-node", test_nearest_node},
    {"machine.every-page-counted", test_every_page_counted},
    {"machine.write-every-page", test_write_every_page},
    {NULL, NULL},
};

/* The tests count hits and cached pages, so the timer trims only while a stress runs. */
static enum hartwood_verdict run_tests(const struct hartwood_options *options)
{
    const bool was_trimming = hartwood_set_trimming(false);
    const enum hartwood_verdict verdict = suite_judge(options, kernel_tests);
    hartwood_set_trimming(was_trimming);
    return verdict;
}

static uint64_t bytes_aside(const struct hartwood_options *options)
{
    const bool runs = options->program == HARTWOOD_RUN_TESTS && options->crash[0] == '\0' &&
                      !hartwood_asks_for_load(options);
    return runs && suite_would_select(options, HOTPLUG_TEST) ? HOTPLUG_BYTES : 0;
}

KERNEL_RUNNER(tests_runner) = {
    .role = KERNEL_RUNS_TESTS, .run = run_tests, .bytes_aside = bytes_aside};

static void fail_check(void)
{
    CHECK(!text_equal(suite_test_name(), "crash"));
}

static enum hartwood_verdict run_crash(const struct hartwood_options *options)
{
    hartwood_set_trimming(false); /* a misuse's report depends on where the memory is cached */
    if (text_equal(options->crash, "check")) {
        static const struct test failing[] = {{"crash", fail_check}, {NULL, NULL}};
        return suite_judge(&(struct hartwood_options){.test = "crash"}, failing);
    }
    if (suite_commit_misuse(options->crash))
        halt_with_error("crash=%s went unnoticed", options->crash);
    return HARTWOOD_ALL_SKIPPED;
}

KERNEL_RUNNER(crash_runner) = {.role = KERNEL_RUNS_CRASH, .run = run_crash};
